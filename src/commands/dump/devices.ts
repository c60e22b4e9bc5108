import { dumpCommand, openTrees, sizeText } from '../../cli/bases/dump-command.js';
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

export default dumpCommand({
  summary: 'List the devices, the missing ones too',
  description:
    'Shows the id, UUID, state and size of each device, and the errors that Linux has counted on it. With --json it' +
    ' prints one object a line.',
  examples: [
    {
      description: 'Which device of a RAID set is missing',
      command: 'btrkit dump devices a.img --device b.img',
    },
  ],
  run(context, { flags }) {
    const devices = reportDevices(openTrees(context, 'chunks'), context.onDamage);
    devices.forEach(flags.json ? printJson : printDevice);
  },
});
