// Pairs what the extent tree says of each extent with what the pointers say.
import type { Derivation, DerivedExtent } from '../../../refs/derivation.js';
import type { Extent } from '../../../refs/pointers.js';
import { extentItems, type StoredExtent } from '../../../refs/stored-extents.js';
import type { FoundItem } from '../../../tree/sound-items.js';
import type { CheckContext } from '../context.js';

export interface ExtentPair {
  readonly extent: Extent;
  readonly derived?: DerivedExtent;
  readonly stored?: StoredExtent;
}

/** By address. */
export function* extentPairs(
  context: CheckContext,
  derivation: Derivation,
  onOther: (item: FoundItem) => void = () => {},
): Generator<ExtentPair> {
  const onDisk = extentItems(context, onOther);
  let next = onDisk.next();
  for (const derived of derivation.extents()) {
    for (; !next.done && next.value.address < derived.address; next = onDisk.next())
      yield { extent: next.value, derived: undefined, stored: next.value };
    const stored = !next.done && next.value.address === derived.address ? next.value : undefined;
    if (stored) next = onDisk.next();
    yield { extent: derived, derived, stored };
  }
  for (; !next.done; next = onDisk.next()) yield { extent: next.value, derived: undefined, stored: next.value };
}
