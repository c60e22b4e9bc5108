// The catalogue: every problem that check can name. Codes are stable, and the manual page is made from this table.
import type { Advice } from '../../../base/remedy.js';

/** `damage` and `unverified` make check exit with 1. A `warning` is a harmless leftover. */
export type Severity = 'damage' | 'unverified' | 'warning';

/**
 * The step of a repair that sees to a problem. `copies` and `superblocks` rewrite in place, and need no commit. `trees`
 * mends the primary trees and derives the others anew; `inodes` does so too, with a close look at the inode that is named.
 */
export type Fix = 'none' | 'copies' | 'superblocks' | 'zones' | 'trees' | 'inodes';

export interface Problem {
  readonly severity: Severity;
  readonly title: string;
  readonly explanation: string;
  /** What `check --repair` does about it. */
  readonly repair: Advice;
  readonly fix: Fix;
}

const problem =
  (severity: Severity) =>
  (title: string, explanation: string, repair: Advice, fix: Fix = 'trees'): Problem => ({
    severity,
    title,
    explanation,
    repair,
    fix,
  });
const [damage, unverified, warning] = [problem('damage'), problem('unverified'), problem('warning')];

const REBUILD_EXTENTS = 'Rebuilds the extent tree, the block groups and the free space tree from the other trees.';
const FIND_DATA =
  'Finds each copy by its checksums. Data without any is taken to be where it was sent, and on zones that is listed as in doubt.';
const RELOCATE = 'Relocates the block group.';
const LOST_BLOCK =
  'Rebuilds a derived tree whole. Otherwise uses what can be saved of the block or of an older version, and lists what is lost. It is refused if a file would read worse than now.';

/** Causes come before their effects: a report lists findings in this order. */
export const PROBLEMS = {
  'device-missing': unverified(
    'A device is missing',
    'The file system has a device that was not named, so the copies on it could not be verified.',
    ['Nothing.', { remedy: 'name-devices' }],
    'none',
  ),
  'on-missing-device': unverified(
    'Something is stored only on a missing device',
    'The devices that were named have no copy of this tree block or data, and too little to rebuild it.',
    ['Nothing.', { remedy: 'name-devices' }],
    'none',
  ),
  'device-behind': warning(
    'A device lacks the superblock of the last commit',
    'The power failed between the superblocks of two devices. The next commit puts that right.',
    'Rewrites its superblocks.',
    'superblocks',
  ),
  'device-stale': damage(
    'A device missed the last commits',
    'Its superblock is older than that of the other devices, so its copies may be out of date.',
    'Rewrites its superblocks, and its bad copies from good ones.',
    'superblocks',
  ),
  'device-diverged': damage(
    'The mirrors grew apart',
    'Each half was mounted and written without the other, so each has changes that the other lacks. All other findings are about the newer half.',
    'Nothing, since a repair would copy one half over the other. Restore the files of each half by naming its devices alone.',
    'none',
  ),
  'device-too-small': damage(
    'A device is smaller than the file system thinks',
    'The image was cut off, or its partition was shrunk. Linux refuses to mount it.',
    'Records the real size, if no chunk lies beyond it. Otherwise makes an image file long enough, and lists what is lost.',
  ),
  'superblock-copy': damage(
    'A copy of the superblock is bad',
    'Each device keeps up to three copies, and Linux reads only the first.',
    'Rewrites it from a good copy.',
    'superblocks',
  ),
  'superblock-copy-old': warning(
    'A copy of the superblock is from another commit',
    'The power failed while the copies were being written. The next commit puts that right.',
    'Rewrites it.',
    'superblocks',
  ),
  'superblock-field': damage(
    'The superblock has a wrong value',
    'A count, a size or the list of system chunks disagrees with the trees, or is one that Linux refuses.',
    'Writes the value that follows from the trees.',
  ),
  'superblock-sizes': warning(
    'The sizes in the superblock are slightly off',
    'Older kernels left sizes that are unaligned or too large after a resize. Linux mounts it all the same.',
    'Writes the sizes that follow from the devices.',
  ),
  'superblock-root-dir': warning(
    'The superblock names an unusual folder for the default subvolume',
    'Some other mkfs programs write 256 in the place of 6. Linux mounts it, but cannot set a default subvolume.',
    'Writes 6, as setting the default subvolume does too.',
  ),
  'root-recovered': damage(
    'The file system opens only from a backup root or by a scan',
    'The chunk tree or the root tree that the superblock names cannot be read. All other findings are about what was recovered.',
    'Makes the recovered trees the current ones, unless a file would read worse than now.',
  ),
  'block-copy': damage(
    'A copy of a tree block is bad',
    'Another mirror, or the parity, still gives the block. Nothing is lost yet.',
    'Rewrites the bad copy from the good one.',
    'copies',
  ),
  'block-mendable': damage(
    'Every copy of a tree block is bad, but it can be worked out',
    'Its checksum confirms the result. A bit that is flipped in all copies points to faulty memory.',
    'Writes the corrected block.',
    'copies',
  ),
  'block-lost': damage(
    'A tree block cannot be read',
    'No copy of it has a good checksum, so the items in and below it are unknown.',
    LOST_BLOCK,
  ),
  'block-mismatch': damage(
    'A tree block is not the one that its parent expects',
    'It is whole, but has another generation, address, level, owner or first key. Linux says "parent transid verify failed" when a drive has dropped writes.',
    LOST_BLOCK,
  ),
  'block-malformed': damage(
    'The items of a tree block are out of order or out of place',
    'Its checksum is good, so it was damaged in memory before it was written.',
    'Puts the items back in order and in place, and drops those that cannot be saved.',
  ),
  'block-header': damage(
    'A tree block has an impossible header',
    'Its generation is in the future, its owner or its flags are wrong, or it is empty in a tree that never is.',
    'Writes the block anew.',
  ),
  'block-crosses-stripe': damage(
    'A tree block crosses a 64 KiB stripe',
    'Old versions of btrfs-convert placed blocks so. Scrub in Linux cannot verify them.',
    'Moves the block.',
  ),
  'tree-missing': damage(
    'A tree is missing',
    'The root tree has no item for a tree that the file system must have.',
    'Makes the tree anew, from the other trees where it is derived from them.',
  ),
  'item-misplaced': damage(
    'An item does not belong in its tree',
    'Its key has a type or an object id that this tree never holds.',
    'Corrects the type if the data shows it, and otherwise deletes the item.',
  ),
  'item-invalid': damage(
    'An item has an impossible size or value',
    'Linux refuses the whole block that holds it, or would misread it.',
    'Corrects the field from the items that repeat it, or else deletes the item and mends what depended on it.',
  ),
  'chunk-misplaced': damage(
    'A chunk has a stripe where none can be',
    'The stripe is on an unknown device, beyond the end of its device, or overlaps another.',
    'Corrects the stripe from its device extent, or the size of the device.',
  ),
  'device-extent': damage(
    'The device tree disagrees with the chunks',
    'A stripe has no device extent or a different one, or a device extent belongs to no chunk.',
    'Restores a chunk that its device extents and its block group agree on, and rebuilds the device extents from the chunks.',
  ),
  'device-usage': damage(
    'A device has a wrong count of used bytes',
    'It is not the sum of the stripes on the device.',
    'Writes the sum.',
  ),
  'zone-beyond-pointer': damage(
    'An extent lies beyond the write pointer of its zone',
    'The drive has not stored it, and Linux refuses to mount.',
    RELOCATE,
    'zones',
  ),
  'zone-beyond-capacity': damage(
    'An extent lies beyond the capacity of its zone',
    'The drive cannot store anything there.',
    RELOCATE,
    'zones',
  ),
  'zone-pointers-differ': damage(
    'The write pointers of a block group disagree',
    'Its mirrors differ, or its stripes are not filled row by row. Linux cannot tell where to write next.',
    RELOCATE,
    'zones',
  ),
  'zone-unfit-group': damage(
    'A block group does not fit the zones',
    'Its stripes are not whole, usable zones, or its profile does not work on them.',
    RELOCATE,
    'zones',
  ),
  'zone-too-many-active': damage(
    'More zones are active than the drive allows',
    'Linux refuses to mount it.',
    'Finishes zones.',
    'zones',
  ),
  'zone-superblock-log': damage(
    'The superblock log is in an impossible state',
    'Linux cannot tell which of its two zones has the newest superblock.',
    'Restarts the log with the newest superblock.',
    'zones',
  ),
  'zone-stray-zones': warning(
    'Zones outside all block groups have been written',
    'That is normal after a crash. They are reset before they are used.',
    'Resets them.',
    'zones',
  ),
  'extent-overlap': damage(
    'Two extents overlap',
    'Files or trees point at the same bytes in ways that cannot both be right.',
    'Keeps the pointer that the extent tree confirms, and corrects or drops the other.',
  ),
  'extent-misplaced': damage(
    'A tree block is in the wrong kind of block group',
    'It lies in a group for data, or in one for another kind of tree.',
    'Corrects the kind of the group, or writes the block anew in the right one.',
  ),
  'extent-missing': damage(
    'An extent in use is not in the extent tree',
    'Linux takes its space for free, and would overwrite it.',
    REBUILD_EXTENTS,
  ),
  'extent-unused': damage(
    'The extent tree has an extent that nothing points at',
    'Either its space has leaked, or the pointer to it is damaged.',
    REBUILD_EXTENTS,
  ),
  'extent-references': damage(
    'An extent item disagrees with the pointers to it',
    'Its references, count, length, level or flags are wrong. Linux would free it too early, or go read-only.',
    REBUILD_EXTENTS,
  ),
  'block-group': damage(
    'A block group item is missing, stray or wrong',
    'Each chunk has one, with the same flags and the sum of its extents.',
    REBUILD_EXTENTS,
  ),
  'free-space': damage(
    'The free space tree is wrong',
    'It disagrees with the extents in use, so Linux could overwrite them.',
    'Rebuilds the free space tree.',
  ),
  'free-space-leftover': warning(
    'The free space tree lists block groups that are gone',
    'Some versions of mkfs.btrfs leave entries for their temporary block groups. Linux ignores them.',
    'Removes the entries.',
  ),
  'space-cache': damage(
    'Space cache v1 is wrong',
    'It calls space free that is in use, or its file has a wrong mode.',
    'Clears the cache. Linux writes it anew.',
  ),
  'inode-cache': damage(
    'A subvolume has an inode number cache',
    'Linux 5.11 dropped this feature. The cache takes space that nothing frees, and can make a balance fail.',
    'Deletes the cache.',
  ),
  'subvolume-link': damage(
    'The name of a subvolume is incomplete',
    'Its two references in the root tree and its two entries in the parent folder do not agree, or it is in a loop.',
    'Restores the missing items from those that agree, or names it in lost+found.',
  ),
  'subvolume-unlinked': damage(
    'A subvolume has no name, and is not queued for deletion',
    'It cannot be reached, and its space is never freed.',
    'Finishes its deletion if it was deleted, and otherwise names it in lost+found.',
  ),
  'top-folder': damage(
    'The top folder of a subvolume is missing or wrong',
    'Inode 256 must be a folder with one link and the name "..".',
    'Makes or corrects it.',
    'inodes',
  ),
  'inode-missing': damage(
    'An inode item is missing',
    'The inode has names or contents, but no item with its mode, owner and size.',
    'Makes one from its other items.',
    'inodes',
  ),
  'inode-kind': damage(
    'An inode has items that its kind cannot have',
    'A file has folder entries, something else has file contents, or a symbolic link has no inline target of its size.',
    'Corrects the mode if the other items agree on one, and otherwise deletes the stray items. Looks for a lost target in older leaves.',
    'inodes',
  ),
  'name-mismatch': damage(
    'The three items of a name disagree',
    'A name is stored in its folder by hash and by index, and with its inode. One is missing, doubled or different.',
    'Restores the name from the items that agree.',
    'inodes',
  ),
  'entry-type': damage(
    'A folder entry has the wrong file type',
    'It differs from the mode of the inode. Linux refuses to open the file.',
    'Corrects whichever is outvoted.',
    'inodes',
  ),
  'link-count': damage(
    'An inode has a wrong link count',
    'It is not the number of its names, so the inode could be freed while it still has one.',
    'Writes the count. An inode with no name gets one in lost+found.',
    'inodes',
  ),
  'orphan-missing': damage(
    'An inode has no links, and is not queued for deletion',
    'Its space is never freed.',
    'Counts its names if it has any, and otherwise queues it.',
    'inodes',
  ),
  'folder-loop': damage(
    'Folders contain each other',
    'They cannot be reached from the top of their subvolume.',
    'Moves one of them to lost+found.',
    'inodes',
  ),
  'folder-size': damage(
    'A folder has a wrong size',
    'It must be twice the length of all names in it, or the folder can never be removed.',
    'Writes the size.',
    'inodes',
  ),
  'byte-count': damage(
    'A file has a wrong count of allocated bytes',
    'It is not the sum of its extents, so stat and du show a wrong number.',
    'Writes the sum.',
    'inodes',
  ),
  'file-extent-overlap': damage(
    'Two extents of a file overlap',
    'Both claim the same range of the file.',
    'Moves one to where the extent tree has it, or else shortens the first.',
    'inodes',
  ),
  'file-hole': damage(
    'A range of a file has no extent item',
    'Without the no-holes feature a hole needs an item too, so contents may have been lost.',
    'Restores the extent if the extent tree and the checksums still tell of it, and otherwise records a hole.',
    'inodes',
  ),
  'extent-ram-bytes': warning(
    'An uncompressed extent has a wrong uncompressed size',
    'Kernels before 6.11 wrote such items. Linux ignores the value.',
    'Nothing.',
    'none',
  ),
  'stripe-extent-missing': damage(
    'Data has no stripe extent',
    'The raid stripe tree does not say where its copies are, so Linux gives an I/O error for it. Linux itself leaves logged data so when it replays.',
    FIND_DATA,
  ),
  'stripe-extent-wrong': damage(
    'A stripe extent names a place where its data cannot be',
    'The place is on another device, outside the chunk, beyond a write pointer or taken by other data, or the data was found elsewhere.',
    FIND_DATA,
  ),
  'stripe-extent-leftover': warning(
    'A stripe extent is not within one data extent, or repeats another',
    'Linux 6.12 leaves these when it frees data that is new or preallocated, and when it writes in place. It may stumble over them later.',
    'Removes what is not needed of it.',
  ),
  'checksum-overlap': damage(
    'Two checksum items overlap',
    'Linux may use the wrong one, and refuses the block if both are in it.',
    'Keeps the checksums that match the data.',
  ),
  'checksum-missing': damage(
    'Data has no checksums',
    'Its file should have them, so Linux cannot verify it, and may refuse to read it.',
    'Computes them from the data as it is now, and says that they are new.',
    'inodes',
  ),
  'checksum-stray': damage(
    'There are checksums where none belong',
    'They are for free space, for space that was never written, or for a file without checksums.',
    'Deletes them. Data that is marked as preallocated but matches them counts as written.',
  ),
  'data-copy': damage(
    'A copy of some data is bad',
    'Another mirror, or the parity, still gives the data. Nothing is lost yet.',
    'Rewrites the bad copy from the good one. On zones, moves the extent.',
    'copies',
  ),
  'data-lost': damage(
    'Data is damaged in every copy',
    'It does not match its checksum, or cannot be read. Linux gives an I/O error for it.',
    'Nothing can bring it back. Restore the files from a backup, or delete them.',
    'none',
  ),
  'data-copies-differ': warning(
    'The copies of data without checksums differ',
    'That happens to NOCOW files when the power fails. Nothing can tell which copy is the newer.',
    'Nothing.',
    'none',
  ),
  parity: damage(
    'Parity does not match its data',
    'The data is good, but could not be rebuilt if a device failed.',
    'Rewrites the parity.',
    'copies',
  ),
  'uuid-entry': warning(
    'The UUID tree is out of date',
    'An entry is missing or stale, so `btrfs receive` may not find a parent snapshot. No file is affected.',
    'Rebuilds the UUID tree.',
  ),
  'quota-structure': damage(
    'The quota tree is incomplete',
    'It lacks its status item, or a relation between two groups lacks its other half or one of the groups.',
    'Rebuilds the quota tree, and keeps the limits.',
  ),
  'quota-count': damage(
    'A quota group has wrong numbers',
    'They are not what its subvolumes use, so limits apply too early or too late.',
    'Writes the right numbers.',
  ),
  'quota-rescan': warning(
    'The quota numbers wait for a rescan',
    'A rescan was interrupted or has not begun, so differences are expected.',
    'Writes the right numbers.',
  ),
  'log-fault': damage(
    'The fsync log has a fault',
    'A block, an item or logged data cannot be trusted. Linux may refuse to mount, or show wrong contents.',
    'Replays all that is sound, and lists what is left out.',
  ),
  'not-verified': unverified(
    'A part could not be verified',
    'Other damage kept a stage of the check from running to its end.',
    'Checks it once the other damage is mended.',
  ),
} as const satisfies Record<string, Problem>;

export type ProblemCode = keyof typeof PROBLEMS;

export function isFixedBy(code: ProblemCode, ...fixes: Fix[]): boolean {
  return fixes.includes(PROBLEMS[code].fix);
}
