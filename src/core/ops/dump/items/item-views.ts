// The view of each type of item. A new type needs an entry in one of the four tables; the compiler insists on it.
import { ItemType } from '../../../format/key.js';
import { DEVICE_VIEWS } from './device-views.js';
import { FILE_VIEWS } from './file-views.js';
import { type ItemView, opaqueView } from './item-view.js';
import { ROOT_VIEWS, untypedView } from './root-views.js';
import { SPACE_VIEWS } from './space-views.js';

const VIEWS: Readonly<Record<keyof typeof ItemType, ItemView>> = {
  ...FILE_VIEWS,
  ...ROOT_VIEWS,
  ...SPACE_VIEWS,
  ...DEVICE_VIEWS,
};

const viewsByType = Array<ItemView>(256).fill(opaqueView).fill(untypedView, 0, 1);
for (const [name, type] of Object.entries(ItemType)) viewsByType[type] = VIEWS[name as keyof typeof ItemType];

export function viewOf(type: number): ItemView {
  return viewsByType[type];
}
