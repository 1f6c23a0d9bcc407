// released.txt holds what the last release offered, and the build may only add to it.
// To pin a new release, run this file with PIN_RELEASE set to the folder of its built checkout. That fails if the new
// list lacks anything of the list before, so the file always covers every release.
import { readFileSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { breakingChanges, Facts } from './facts.js';
import { describePart, PARTS } from './package.js';

const PIN = new URL('./released.txt', import.meta.url);
const { PIN_RELEASE } = process.env;

beforeAll(async () => {
  if (!PIN_RELEASE) return;
  const sections = [];
  for (const part of Object.keys(PARTS)) sections.push(`# ${part}\n${await describePart(part, resolve(PIN_RELEASE))}`);
  const pinned = sections.join('\n');
  expect(breakingChanges(Facts.parse(readFileSync(PIN, 'utf8')), Facts.parse(pinned))).toEqual([]);
  writeFileSync(PIN, pinned);
}, 300_000);

test.each(Object.keys(PARTS))('the released %s are all still there', async (part) => {
  const sections = readFileSync(PIN, 'utf8').split(/^# /m);
  const released = Facts.parse(sections.find((section) => section.startsWith(`${part}\n`)));
  expect(released.size).toBeGreaterThan(0);
  expect(breakingChanges(released, await describePart(part, process.cwd(), released))).toEqual([]);
});
