// The copies of a superblock as they are, whether or not they are valid.
import { display } from '../../../base/byte-string.js';
import { DamageError, orDamage } from '../../../base/errors.js';
import type { Physical, U64 } from '../../../base/numbers.js';
import { BLOCK_CHECKSUM_ROOM, type Checksum, CHECKSUMS } from '../../../format/codecs/checksum.js';
import { CompatRo, flagNames, hasFeature, Incompat } from '../../../format/features.js';
import { DiskKey, ItemType, type Key, MIN_KEY } from '../../../format/key.js';
import type { Exact } from '../../../format/struct.js';
import {
  BackupRoots,
  decodeSuperblock,
  hasSuperblockMagic,
  Superblock,
  SuperFlag,
} from '../../../format/superblock.js';
import { chunkView } from '../items/device-views.js';
import { ItemReader } from '../items/item-view.js';
import { hex, putKey } from '../items/notation.js';
import { structJson } from '../items/struct-json.js';
import { TextSink } from '../trees/text-sink.js';

type SystemChunk = ReturnType<typeof chunkView.read> & { key: Exact<Key> };

const PLAIN = { hideNames: false, showBlockChecksums: false, showDataChecksums: false, checksumSize: 0, sectorSize: 0 };

function verdict(matches: boolean): string {
  return matches ? '[match]' : "[DON'T MATCH]";
}

function flagLines(flags: U64, known: Readonly<Record<string, number>>): string {
  return flags === 0 ? hex(flags) : `${hex(flags)}\n\t\t\t( ${flagNames(flags, known).join(' |\n\t\t\t  ')} )`;
}

export class SuperblockDump {
  /** Why Linux would not use this copy, if it would not. */
  private readonly fault: string | undefined;
  private readonly fields: Exact<Superblock>;
  private readonly checksum: Checksum | undefined;
  private readonly storedChecksum: string;

  constructor(
    private readonly deviceName: string,
    private readonly position: Physical,
    private readonly bytes: Buffer,
  ) {
    this.fields = Superblock.readExact(bytes, 0);
    this.checksum = CHECKSUMS.at(Number(this.fields.checksumType));
    this.storedChecksum = bytes.toString('hex', 0, this.checksum?.size ?? BLOCK_CHECKSUM_ROOM);
    const decoded = orDamage(() => decodeSuperblock(bytes));
    this.fault = decoded instanceof DamageError ? decoded.message : this.systemChunks(false).fault;
  }

  get damage(): DamageError | undefined {
    const { deviceName, position, fault } = this;
    return fault ? new DamageError(`${deviceName}: the superblock at ${position} is bad: ${fault}`) : undefined;
  }

  /** All of it, with each 64-bit value a bigint. */
  json(): object {
    const { fields, checksum, bytes } = this;
    return {
      path: this.deviceName,
      position: BigInt(this.position),
      fault: this.fault ?? null,
      ...structJson(Superblock, fields),
      checksum: this.storedChecksum,
      checksumName: checksum?.name ?? null,
      checksumMatches: checksum?.verifyBlock(bytes) ?? false,
      flagNames: flagNames(fields.flags, SuperFlag),
      compatRoNames: flagNames(fields.compatRo, CompatRo),
      incompatNames: flagNames(fields.incompat, Incompat),
      systemChunkArray: this.systemChunks(true).chunks,
      backups: fields.backups.map((backup) => structJson(BackupRoots, backup)),
    };
  }

  text(full: boolean): Uint8Array {
    const out = new TextSink();
    out.put`superblock: bytenr=${this.position}, device=${this.deviceName}\n${'-'.repeat(57)}\n`;
    for (const [label, value] of Object.entries({ ...this.ownLines(), ...this.deviceLines() })) {
      out.put`${label}${'\t'.repeat(Math.max(3 - Math.floor(label.length / 8), 1))}${value}\n`;
    }
    if (full) {
      this.putSystemChunks(out);
      this.putBackups(out);
    }
    out.put`\n`;
    return out.result();
  }

  private get metadataUuid(): string {
    const { incompat, metadataUuid, fsid } = this.fields;
    return hasFeature(incompat, Incompat.METADATA_UUID) ? metadataUuid : fsid;
  }

  private ownLines(): Record<string, string | U64> {
    const { fields, checksum, bytes } = this;
    const checksumVerdict = checksum ? verdict(checksum.verifyBlock(bytes)) : '[UNKNOWN CSUM TYPE OR SIZE]';
    return {
      csum_type: `${fields.checksumType} (${checksum?.name.replace('blake2b', 'blake2') ?? 'INVALID'})`,
      csum_size: checksum?.size ?? BLOCK_CHECKSUM_ROOM,
      csum: `0x${this.storedChecksum} ${checksumVerdict}`,
      bytenr: fields.offset,
      flags: flagLines(fields.flags, SuperFlag),
      magic: `${display(fields.magic)} ${verdict(hasSuperblockMagic(bytes))}`,
      fsid: fields.fsid,
      metadata_uuid: this.metadataUuid,
      label: display(fields.label),
      generation: fields.generation,
      root: fields.root,
      sys_array_size: fields.systemChunkArraySize,
      chunk_root_generation: fields.chunkRootGeneration,
      root_level: fields.rootLevel,
      chunk_root: fields.chunkRoot,
      chunk_root_level: fields.chunkRootLevel,
      log_root: fields.logRoot,
      'log_root_transid (deprecated)': fields.logRootTransid,
      log_root_level: fields.logRootLevel,
      total_bytes: fields.totalBytes,
      bytes_used: fields.bytesUsed,
      sectorsize: fields.sectorSize,
      nodesize: fields.nodeSize,
      'leafsize (deprecated)': fields.leafSize,
      stripesize: fields.stripeSize,
      root_dir: fields.rootDirObjectid,
      num_devices: fields.deviceCount,
      compat_flags: hex(fields.compat),
      compat_ro_flags: flagLines(fields.compatRo, CompatRo),
      incompat_flags: flagLines(fields.incompat, Incompat),
      cache_generation: fields.cacheGeneration,
      uuid_tree_generation: fields.uuidTreeGeneration,
    };
  }

  private deviceLines(): Record<string, string | U64> {
    const { device } = this.fields;
    return {
      'dev_item.uuid': device.uuid,
      'dev_item.fsid': `${device.fsid} ${verdict(device.fsid === this.metadataUuid)}`,
      'dev_item.type': device.type,
      'dev_item.total_bytes': device.totalBytes,
      'dev_item.bytes_used': device.bytesUsed,
      'dev_item.io_align': device.ioAlign,
      'dev_item.io_width': device.ioWidth,
      'dev_item.sector_size': device.sectorSize,
      'dev_item.devid': device.devid,
      'dev_item.dev_group': device.devGroup,
      'dev_item.seek_speed': device.seekSpeed,
      'dev_item.bandwidth': device.bandwidth,
      'dev_item.generation': device.generation,
    };
  }

  /** Those before the first fault. */
  private systemChunks(json: boolean): { reader: ItemReader; chunks: SystemChunk[]; fault?: string } {
    const { systemChunkArray: array, systemChunkArraySize: size } = this.fields;
    const reader = new ItemReader(MIN_KEY, { ...PLAIN, json }, array, 0, Math.min(Number(size), array.length));
    const chunks: SystemChunk[] = [];
    const damage = orDamage(() => {
      while (reader.left > 0) {
        const key = reader.take(DiskKey);
        if (key.type !== ItemType.CHUNK_ITEM) throw new DamageError(`it holds an item of type ${key.type}`);
        chunks.push({ key, ...chunkView.read(reader) });
      }
    });
    return { reader, chunks, fault: damage ? `the system chunk array is malformed: ${damage.message}` : undefined };
  }

  private putSystemChunks(out: TextSink): void {
    const { reader, chunks } = this.systemChunks(false);
    out.put`sys_chunk_array[${this.fields.systemChunkArray.length}]:\n`;
    for (const [index, chunk] of chunks.entries()) {
      out.put`\titem ${index} `;
      putKey(out, chunk.key);
      out.put`\n`;
      chunkView.print(out, chunk, reader);
    }
  }

  private putBackups(out: TextSink): void {
    const { backups } = this.fields;
    out.put`backup_roots[${backups.length}]:\n`;
    for (const [slot, backup] of backups.entries()) {
      if (backup.treeRoot === 0 && backup.treeRootGeneration === 0) continue;
      out.put`\tbackup ${slot}:\n`;
      for (const name of ['tree', 'chunk', 'extent', 'fs', 'dev', 'csum'] as const) {
        out.put`\t\tbackup_${name}_root:${name === 'fs' ? '\t\t' : '\t'}${backup[`${name}Root`]}`;
        out.put`\tgen: ${backup[`${name}RootGeneration`]}\tlevel: ${backup[`${name}RootLevel`]}\n`;
      }
      out.put`\t\tbackup_total_bytes:\t${backup.totalBytes}\n\t\tbackup_bytes_used:\t${backup.bytesUsed}\n`;
      out.put`\t\tbackup_num_devices:\t${backup.deviceCount}\n\n`;
    }
  }
}
