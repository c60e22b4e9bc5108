import { DumpCommand, sizeText } from '../../cli/bases/dump-command.js';
import { imageArg, imageFlags, jsonFlag } from '../../cli/flags/image-flags.js';
import { print, printJson } from '../../cli/terminal/output.js';
import { bar, paint, printFields } from '../../cli/terminal/table.js';
import { type DeviceReport, reportDevices } from '../../core/ops/dump/reports/chunk-report.js';

function printDevice(device: DeviceReport, index: number): void {
  const { state, size, deviceSize, allocated, errors } = device;
  const counts = errors && Object.entries(errors).map(([kind, count]) => `${count} ${kind}`);
  if (index > 0) print();
  printFields([
    ['Device', device.devid],
    ['Path', device.path ?? '-'],
    ['UUID', device.uuid],
    ['State', state === 'missing' || state === 'stale' ? paint('red', state) : state],
    ['Generation', device.generation ?? '-'],
    [
      'Size',
      sizeText(size) + (deviceSize === null || deviceSize === size ? '' : ` (the device has ${sizeText(deviceSize)})`),
    ],
    ['Allocated', `${sizeText(allocated)} ${bar([Number(allocated)], Number(size))}`],
    ['Errors', counts?.join(', ') ?? '-'],
  ]);
}

export default class DumpDevices extends DumpCommand {
  static override summary = 'List the devices, the missing ones too';
  static override description =
    'Shows the id, UUID, state and size of each device, and the errors that Linux has counted on it. With --json it' +
    ' prints one object a line.';
  static override examples = [
    {
      description: 'Which device of a RAID set is missing',
      command: 'btrkit dump devices a.img --device b.img',
    },
  ];
  static override args = { image: imageArg };
  static override flags = { ...jsonFlag, ...imageFlags };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(DumpDevices);
    const devices = this.withImage(args.image, flags, 'chunks', (forest) => reportDevices(forest, this.onDamage));
    devices.forEach(flags.json ? printJson : printDevice);
  }
}
