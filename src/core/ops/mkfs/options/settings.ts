// Checks what was asked for, and fills in the defaults.
import { type ByteString, parseDisplayed } from '../../../base/byte-string.js';
import { NULL_UUID, type Uuid } from '../../../base/environment.js';
import { UsageError } from '../../../base/errors.js';
import { KIB } from '../../../base/numbers.js';
import { type Advice, optionName } from '../../../base/remedy.js';
import { plural } from '../../../base/sizes.js';
import { hasZoneOptions, type ZoneOptions } from '../../../device/zoned/format.js';
import { GroupFlag, type Profile, PROFILES } from '../../../format/chunk-items.js';
import { type Checksum, CHECKSUMS } from '../../../format/codecs/checksum.js';
import { parseCompression } from '../../../format/codecs/compression.js';
import { InodeFlag } from '../../../format/inode-items.js';
import { checkLabel } from '../../../format/label.js';
import { parseShape, type ShapeOptions } from '../../../transfer/shape.js';
import type { ContentSettings } from '../../../transfer/staging/space-plan.js';
import { type FeatureName, isTurnedOff, parseFeatures } from './features.js';

/** Names are spelled as on the command line. */
export interface FormatOptions extends ZoneOptions, ShapeOptions {
  /** How much of each device to use. By default all of it; a file of no size grows to what is needed. */
  readonly size?: number;
  /** Uses no more than is needed. */
  readonly shrink?: boolean;
  /** Room for this much more data. */
  readonly free?: number;
  readonly label?: string;
  readonly uuid?: string;
  readonly deviceUuid?: string;
  readonly data?: string;
  readonly metadata?: string;
  readonly checksum?: string;
  readonly sectorSize?: number;
  readonly nodeSize?: number;
  /** Such as `['quota,^no-holes']`. */
  readonly features?: readonly string[];
  readonly compress?: string;
  readonly seeding?: boolean;
  /** A local folder to copy. */
  readonly rootdir?: ByteString;
  /** A local tar archive to unpack, or `-` for standard input. */
  readonly tar?: ByteString;
  /** Stands in for the time, in seconds, and no file is newer. With `uuid`, the bytes are the same each time. */
  readonly epoch?: number;
}

export interface Settings extends ContentSettings {
  readonly size: number | undefined;
  readonly shrink: boolean;
  readonly free: number;
  readonly label: ByteString;
  readonly uuid: Uuid | undefined;
  readonly deviceUuid: Uuid | undefined;
  readonly metadata: Profile;
  readonly features: ReadonlySet<FeatureName>;
  readonly seeding: boolean;
}

const BLOCK_SIZES = [4, 8, 16, 32, 64].map((size) => size * KIB);
const DEFAULT_SECTOR_SIZE = 4 * KIB;
const DEFAULT_NODE_SIZE = 16 * KIB;
const CHECKSUM_ALIASES = new Map([
  ['xxhash', 'xxhash64'],
  ['blake2', 'blake2b'],
]);

function profileNamed(text: string, kind: string): Profile {
  const profile = PROFILES.find(({ name }) => name.toLowerCase() === text.toLowerCase());
  if (!profile) {
    const names = PROFILES.map(({ name }) => name.toLowerCase()).join(', ');
    throw new UsageError(`unknown ${kind} profile "${text}"`, `Choose one of ${names}.`);
  }
  return profile;
}

function requireDevices(profile: Profile, kind: string, deviceCount: number): void {
  if (deviceCount >= profile.minDevices) return;
  throw new UsageError(
    `${profile.name} ${kind} needs ${profile.minDevices} devices, but got ${plural(deviceCount, 'device')}`,
    'Name more devices, or choose another profile.',
  );
}

function checksumNamed(text: string): Checksum {
  const wanted = CHECKSUM_ALIASES.get(text.toLowerCase()) ?? text.toLowerCase();
  const checksum = CHECKSUMS.find(({ name }) => name === wanted);
  if (!checksum) throw new UsageError(`unknown checksum "${text}"`, 'Choose crc32c, xxhash, sha256 or blake2.');
  return checksum;
}

function blockSize(size: number, what: string): number {
  if (BLOCK_SIZES.includes(size)) return size;
  throw new UsageError(`${size} cannot be the ${what}`, 'Choose 4k, 8k, 16k, 32k or 64k.');
}

function parseUuid(text: string | undefined): Uuid | undefined {
  if (text === undefined) return undefined;
  if (/^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i.test(text) && text !== NULL_UUID) return text.toLowerCase();
  throw new UsageError(`"${text}" cannot be a UUID`, 'Give one such as 3f2b8c1e-7a40-4d5e-9b16-0c8d2e4f6a71.');
}

function requireSource({ rootdir, tar, subvolumes, inodeFlags }: Settings): void {
  const sources = `${optionName('rootdir')} or ${optionName('tar')}`;
  if (rootdir !== undefined && tar !== undefined) throw new UsageError(`give either ${sources}`);
  if (rootdir === undefined && tar === undefined && subvolumes.length + inodeFlags.length > 0)
    throw new UsageError(`${optionName(subvolumes.length > 0 ? 'subvolumes' : 'inodeFlags')} needs ${sources}`);
}

function requireCompatible({ features, data, metadata, nodeSize, sectorSize, inodeFlags }: Settings): void {
  if (features.has('zoned') && inodeFlags.some(({ flags }) => flags & InodeFlag.NODATACOW))
    throw new UsageError('a zoned file system cannot have nodatacow files');
  if (nodeSize < sectorSize) throw new UsageError(`the node size ${nodeSize} is below the sector size ${sectorSize}`);
  if (features.has('mixed-bg') && nodeSize !== sectorSize)
    throw new UsageError('mixed block groups need a node size equal to the sector size');
  if (features.has('mixed-bg') && data !== metadata)
    throw new UsageError('mixed block groups need the same profile for data and metadata');
  if (features.has('block-group-tree') && !(features.has('no-holes') && features.has('free-space-tree')))
    throw new UsageError('block-group-tree needs no-holes and free-space-tree');
  if (features.has('raid-stripe-tree') && (features.has('mixed-bg') || data.parity > 0))
    throw new UsageError(`the raid stripe tree cannot map ${data.parity > 0 ? data.name : 'mixed'} block groups`);
  if (features.has('quota') && features.has('squota')) throw new UsageError('choose either quota or squota');
}

export function resolveSettings(options: FormatOptions, deviceCount: number): Settings {
  if (deviceCount === 0) throw new UsageError('name an image file or a device');
  if (deviceCount > 1 && options.deviceUuid !== undefined)
    throw new UsageError(`${optionName('deviceUuid')} needs a file system of one device`);
  const features = parseFeatures(options.features ?? []);
  const isMixed = features.has('mixed-bg');
  const dataName = options.data ?? (isMixed ? options.metadata : undefined) ?? 'single';
  const metadataName = options.metadata ?? (isMixed ? dataName : deviceCount > 1 ? 'raid1' : 'dup');
  const data = profileNamed(dataName, 'data');
  const metadata = profileNamed(metadataName, 'metadata');
  if (data.parity + metadata.parity > 0) features.add('raid56');
  if ((data.flag | metadata.flag) & (GroupFlag.RAID1C3 | GroupFlag.RAID1C4)) features.add('raid1c34');
  if (features.has('zoned') && data.flag !== 0 && !isTurnedOff('raid-stripe-tree', options.features ?? []))
    features.add('raid-stripe-tree');
  const sectorSize = blockSize(options.sectorSize ?? DEFAULT_SECTOR_SIZE, 'sector size');
  const usualNodeSize = isMixed ? sectorSize : Math.max(sectorSize, DEFAULT_NODE_SIZE);
  const settings: Settings = {
    size: options.size,
    shrink: options.shrink ?? false,
    free: options.free ?? 0,
    label: checkLabel(parseDisplayed(options.label ?? '')),
    uuid: parseUuid(options.uuid),
    deviceUuid: parseUuid(options.deviceUuid),
    data,
    metadata,
    checksum: checksumNamed(options.checksum ?? 'crc32c'),
    sectorSize,
    nodeSize: blockSize(options.nodeSize ?? usualNodeSize, 'node size'),
    features,
    compression: parseCompression(options.compress ?? 'no'),
    seeding: options.seeding ?? false,
    rootdir: options.rootdir,
    tar: options.tar,
    ...parseShape(options, 'subvolumes'),
    epoch: options.epoch,
  };
  if (features.has('zoned')) requireZonedCompatible(settings);
  else if (hasZoneOptions(options)) throw new UsageError(`the flags for zones need ${optionName('zoned')}`);
  requireCompatible(settings);
  requireDevices(data, 'data', deviceCount);
  requireDevices(metadata, 'metadata', deviceCount);
  requireSource(settings);
  return settings;
}

function requireZonedCompatible({ features, data, metadata, shrink }: Settings): void {
  const refuse = (what: string, hint?: Advice): never => {
    throw new UsageError(`a zoned file system cannot have ${what}`, hint);
  };
  if (features.has('mixed-bg')) refuse('mixed block groups');
  if (features.has('raid56')) refuse('RAID5 or RAID6');
  if (!features.has('raid-stripe-tree')) {
    if (data.flag !== 0) refuse(`${data.name} data without the raid stripe tree`, { remedy: 'single-data' });
    if (metadata.striped)
      refuse(`${metadata.name} metadata without the raid stripe tree`, 'Use single, dup or one of the raid1 profiles.');
  }
  if (shrink) throw new UsageError(`${optionName('shrink')} does not work with zones`, { remedy: 'give-size' });
}
