// Holds check and repair against `btrfs check`.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { readAt, writeAt } from '../support/raw-images.js';

/** What `btrfs check` objects to in the image with the pages of `layers` written over it, if anything. */
export function objectionTo(image, layers) {
  const pages = layers.flatMap((layer) => [...layer.pages]);
  const saved = pages.map(([offset, { length }]) => [offset, readAt(image, offset, length)]);
  for (const [offset, bytes] of pages) writeAt(image, offset, bytes);
  const { status, stderr, error } = spawnSync('btrfs', ['check', image], { encoding: 'utf8', timeout: 10_000 });
  for (const [offset, bytes] of saved) writeAt(image, offset, bytes);
  if (error?.code === 'ENOENT') throw error;
  return status === 0 ? undefined : stderr.replace(/^\[.*\n/gm, '');
}

/** Says who called the harmed image damaged. */
export function assertPeerAgrees({ image }, repair) {
  const { before, notes, harmed, repaired } = repair;
  const objection = objectionTo(image, harmed);
  const ours = before.verdict !== 'clean';
  assert.ok(ours || objection === undefined, `only btrfs check finds damage: ${objection}`);
  const left = notes.length > 0 ? objectionTo(image, [...harmed, ...repaired]) : undefined;
  assert.ok(left === undefined, `btrfs check finds damage after the repair: ${left}`);
  return { ours, theirs: objection !== undefined };
}
