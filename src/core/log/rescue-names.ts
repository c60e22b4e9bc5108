// Where a log's names do not add up, no file is lost for it: it gets a name in lost+found.
import { type ByteString, display } from '../base/byte-string.js';
import { kindOfMode } from '../format/inode-items.js';
import { ItemType, key } from '../format/key.js';
import { adopt } from '../fs/write/items/lost-and-found.js';
import { removeName } from '../fs/write/items/names.js';
import { type Subvolume, TOP_FOLDER } from '../fs/read/subvolume.js';
import type { NameReplay } from './apply-names.js';
import type { LogFault } from './faults.js';
import { isUnknown, type SubvolumeLog } from './read-log.js';

export class NameRescue {
  constructor(
    private readonly subvolume: Subvolume,
    private readonly log: SubvolumeLog,
    private readonly names: NameReplay,
    private readonly faults: LogFault[],
  ) {}

  /** An entry whose inode has other names in that very folder. Linux goes by the inode, and so undoes a rename. */
  keepDisputedNames(): void {
    for (const folder of this.log.inodes.values()) {
      for (const [index, { location, name }] of folder.item.links > 0 ? folder.entries : []) {
        const inode =
          location.type === ItemType.INODE_ITEM ? this.log.inodes.get(Number(location.objectid)) : undefined;
        const own = inode?.refItems.find(
          (item) => item.key.type === ItemType.INODE_REF && item.key.offset === folder.number,
        )?.refs[0];
        if (!inode?.item.links || !own || this.subvolume.findEntry(folder.number, name)) continue;
        const isFolder = kindOfMode(inode.item.mode) === 'dir';
        this.faults.push({
          stage: 'names',
          subvolume: this.log.id,
          key: key(folder.number, ItemType.DIR_INDEX, index),
          inode: inode.number,
          cause: `its folder calls it "${display(name)}", but its own reference says "${display(own.name)}"`,
          consequence: `it keeps its own name${isFolder ? '' : ', and goes to lost+found under the other'}`,
        });
        if (!isFolder) this.adopt(inode.number, name);
      }
    }
  }

  /** A folder that ended up below itself is out of reach, with all that it holds. */
  breakCycles(): void {
    const reachable = new Set<number>([TOP_FOLDER]);
    for (const start of this.names.touched) {
      if (kindOfMode(this.subvolume.findInode(start)?.mode ?? 0) !== 'dir') continue;
      const trail = new Set<number>();
      for (let folder = start; !reachable.has(folder);) {
        const [ref] = this.subvolume.refs(folder);
        if (!ref) break;
        if (trail.has(folder)) {
          removeName(this.subvolume, folder, ref.parent, ref.name);
          this.rescue(folder, ref.name, 'the log puts the folder inside itself');
          break;
        }
        trail.add(folder);
        folder = ref.parent;
      }
      for (const folder of trail) reachable.add(folder);
    }
  }

  /** An inode without a name was deleted, unless its name may be in a part of the log that cannot be read. */
  keepIfInDoubt(inode: number): void {
    const logged = this.log.inodes.get(inode);
    const ref = logged?.item.links
      ? logged.refItems.flatMap(({ refs }) => refs).find(({ parent }) => isUnknown(this.log, parent))
      : undefined;
    if (ref) this.rescue(inode, ref.name, 'its folder is in the part of the log that cannot be read');
    else if (isUnknown(this.log, inode))
      this.rescue(
        inode,
        this.names.formerNames.get(inode),
        'it lost its name, and a new one may be in the part of the log that cannot be read',
      );
  }

  private rescue(inode: number, name: ByteString | undefined, cause: string): void {
    this.adopt(inode, name);
    this.faults.push({
      stage: 'names',
      subvolume: this.log.id,
      key: key(inode, ItemType.INODE_ITEM),
      inode,
      cause,
      consequence: 'it goes to lost+found',
    });
  }

  private adopt(inode: number, name: ByteString | undefined): void {
    this.names.touch(adopt(this.subvolume, inode, name));
    this.names.touch(inode);
  }
}
