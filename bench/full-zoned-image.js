// A zoned image whose every zone has a block group. Only its trees are written, so it takes 100 MB and not 400 GB.
import { mkdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { silentObserver } from '../dist/core/base/observer.js';
import { readReport, writeReport } from '../dist/core/device/zoned/report-file.js';
import { withPointer } from '../dist/core/device/zoned/zones.js';
import { GroupFlag, profileOf } from '../dist/core/format/chunk-items.js';
import { FileExtentItem, FileExtentType } from '../dist/core/format/file-extent-item.js';
import { InodeFlag, InodeItem } from '../dist/core/format/inode-items.js';
import { ItemType, key, TreeId } from '../dist/core/format/key.js';
import { chunkTreeUuidOf, recordChunk } from '../dist/core/alloc/chunks.js';
import { isKeptForSuperblocks } from '../dist/core/alloc/zoned/free-zones.js';
import { Transaction } from '../dist/core/transaction/transaction.js';
import { openImage } from '../dist/core/recovery/open-forest.js';
import { btrkit, run } from './measure.js';
import { once } from './workloads.js';

const ZONE_SIZE = 4 * 2 ** 20;
/** Left to the superblocks and the trees. */
const FIRST_DATA_ZONE = 100;
const FIRST_INODE = 257;

const isDataZone = (zone) => zone >= FIRST_DATA_ZONE && !isKeptForSuperblocks(zone * ZONE_SIZE, ZONE_SIZE);

/** One extent of a file without checksums in each group. No two neighbours are equally full. */
function addGroups(forest, count) {
  const transaction = new Transaction(forest);
  const tree = forest.tree(TreeId.FS);
  const [{ devid, uuid: deviceUuid }] = forest.devItems().values();
  const { generation } = forest;
  let size = 0;
  for (let zone = 0; zone < count; zone++) {
    if (!isDataZone(zone)) continue;
    const stripes = [{ devid, deviceUuid, offset: zone * ZONE_SIZE }];
    const start = forest.volume.chunks.end;
    const chunk = { start, length: ZONE_SIZE, type: GroupFlag.DATA, profile: profileOf(0), stripes };
    recordChunk(forest, chunk, chunkTreeUuidOf(forest));
    transaction.groups.add(chunk);
    transaction.allocator.avoid(start, start + ZONE_SIZE);
    const length = ZONE_SIZE - (zone % 512) * 4096;
    const place = { diskAddress: start, diskLength: length, ramBytes: length, length };
    const extent = FileExtentItem.encode({ generation, type: FileExtentType.REGULAR, ...place });
    tree.put(key(FIRST_INODE, ItemType.EXTENT_DATA, size), extent);
    size += length;
  }
  const inodeKey = key(FIRST_INODE, ItemType.INODE_ITEM);
  const inode = InodeItem.decode(tree.get(inodeKey));
  tree.put(inodeKey, InodeItem.encode({ ...inode, size, byteCount: size, flags: InodeFlag.NODATASUM }));
  transaction.commit();
}

function make(image, count) {
  run(btrkit('mkfs', '-O', 'zoned', '--zone-size', '4M', '-b', String(count * ZONE_SIZE), image));
  run(btrkit('put', image, '-', '/file'));
  const forest = openImage({ paths: [image] }, 'write', silentObserver);
  addGroups(forest, count);
  forest.volume.close();
  const report = readReport(image, statSync(image).size);
  const zones = report.zones.map((zone, index) => (isDataZone(index) ? withPointer(zone, zone.capacity) : zone));
  writeReport(image, { ...report, zones });
}

export function fullZonedImage(work, count) {
  const folder = once(join(work, `zoned-${count}`), (path) => {
    mkdirSync(path);
    make(join(path, 'image'), count);
    run(btrkit('check', join(path, 'image')));
  });
  return join(folder, 'image');
}
