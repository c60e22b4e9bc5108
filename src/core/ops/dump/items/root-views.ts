// The items of the root tree and the UUID tree.
import { BalanceFilter, BalanceItem } from '../../../format/operation-items.js';
import { ObjectId } from '../../../format/key.js';
import { LEGACY_ROOT_ITEM_SIZE, RootFlag, RootItem, RootRefHead } from '../../../format/root-items.js';
import { SpaceCacheHeader } from '../../../format/space-items.js';
import { type Exact, struct, type ValueOf, wide } from '../../../format/struct.js';
import { withName } from './file-views.js';
import { type ItemView, opaqueView, structView, view, viewByKey } from './item-view.js';
import { flagWord, objectidText, putKey, putTime } from './notation.js';
import type { TextSink } from '../trees/text-sink.js';

const rootFlagsText = flagWord({ RDONLY: RootFlag.READ_ONLY, DEAD: RootFlag.DEAD });

type LegacyFields = Pick<typeof RootItem.fields, 'generation'>;
const LegacyRootItem = struct(
  'root item',
  Object.fromEntries(
    Object.entries(RootItem.fields).filter(
      ([name]) => RootItem.offsets[name as keyof RootItem] < LEGACY_ROOT_ITEM_SIZE,
    ),
  ) as LegacyFields,
);

function rootRefView(label: string): ItemView {
  return view(
    (item) => withName(item, item.take(RootRefHead)),
    (out, { folder, index, name }) => out.put`\t\troot ${label} key dirid ${folder} sequence ${index} name ${name}\n`,
  );
}

const spaceCacheView = structView(SpaceCacheHeader, (out, { location, generation, entryCount, bitmapCount }) => {
  out.put`\t\tlocation `;
  putKey(out, location);
  out.put`\n\t\tcache generation ${generation} entries ${entryCount} bitmaps ${bitmapCount}\n`;
});

/** Space cache v1 and the cache of free inode numbers have their headers under the type zero. */
export const untypedView = viewByKey(({ objectid }) =>
  objectid === ObjectId.FREE_SPACE || objectid === ObjectId.FREE_INO ? spaceCacheView : opaqueView,
);

function putBalanceFilter(out: TextSink, label: string, filter: Exact<ValueOf<typeof BalanceFilter>>): void {
  out.put`\t\t${label}\n`;
  out.put`\t\tprofiles ${filter.profiles} devid ${filter.devid} target ${filter.target} flags ${filter.flags}\n`;
  out.put`\t\tusage_min ${filter.usageMin} usage_max ${filter.usageMax}`;
  out.put` pstart ${filter.physicalStart} pend ${filter.physicalEnd}\n`;
  out.put`\t\tvstart ${filter.logicalStart} vend ${filter.logicalEnd}`;
  out.put` limit_min ${filter.limitMin} limit_max ${filter.limitMax}\n`;
  out.put`\t\tstripes_min ${filter.stripesMin} stripes_max ${filter.stripesMax}\n`;
}

const balanceView = structView(BalanceItem, (out, { flags, data, metadata, system }, { key }) => {
  out.put`\t\ttemporary item objectid ${objectidText(key)} offset ${key.offset}\n`;
  out.put`\t\tbalance status flags ${flags}\n`;
  putBalanceFilter(out, 'DATA', data);
  putBalanceFilter(out, 'METADATA', metadata);
  putBalanceFilter(out, 'SYSTEM', system);
});

const SubvolumeId = struct('subvolume id', { id: wide });

const uuidView = view(
  (item) => ({ subvolumes: item.takeAll(() => item.take(SubvolumeId).id) }),
  (out, { subvolumes }) => subvolumes.forEach((id) => out.put`\t\tsubvol_id ${id}\n`),
);

export const ROOT_VIEWS = {
  ROOT_ITEM: view(
    (item) => (item.left === LEGACY_ROOT_ITEM_SIZE ? item.take(LegacyRootItem) : item.take(RootItem)),
    (out, value) => {
      const root = value as Exact<RootItem>;
      out.put`\t\tgeneration ${root.generation} root_dirid ${root.rootDirId} bytenr ${root.address}`;
      out.put` byte_limit ${root.byteLimit} bytes_used ${root.bytesUsed}\n`;
      out.put`\t\tlast_snapshot ${root.lastSnapshot} flags ${rootFlagsText(root.flags)}`;
      out.put` refs ${root.refs}\n\t\tdrop_progress `;
      putKey(out, root.dropProgress);
      out.put` drop_level ${root.dropLevel}\n\t\tlevel ${root.level} generation_v2 ${root.generationV2 ?? 0}\n`;
      // A kernel that knows only the legacy form leaves the rest stale, which shows in the two generations.
      if (root.generationV2 !== root.generation) return;
      out.put`\t\tuuid ${root.uuid}\n\t\tparent_uuid ${root.parentUuid}\n\t\treceived_uuid ${root.receivedUuid}\n`;
      out.put`\t\tctransid ${root.ctransid} otransid ${root.otransid}`;
      out.put` stransid ${root.stransid} rtransid ${root.rtransid}\n`;
      for (const name of ['ctime', 'otime', 'stime', 'rtime'] as const) putTime(out, name, root[name]);
    },
  ),
  ROOT_BACKREF: rootRefView('backref'),
  ROOT_REF: rootRefView('ref'),
  TEMPORARY_ITEM: viewByKey(({ objectid }) => (objectid === ObjectId.BALANCE ? balanceView : opaqueView)),
  UUID_KEY_SUBVOL: uuidView,
  UUID_KEY_RECEIVED_SUBVOL: uuidView,
  STRING_ITEM: view(
    (item) => ({ text: item.takeName(item.left) }),
    (out, { text }) => out.put`\t\titem data ${text}\n`,
  ),
};
