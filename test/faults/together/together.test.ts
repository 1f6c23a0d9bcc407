import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { DEFAULT_SETTINGS } from '../../../packages/contract/index.js';
import { checkCase, describeVerdict } from './check.js';
import { drawCase } from './draw-case.js';

/** `npm run together` plays a thousand. */
const QUICK_SEEDS = Array.from({ length: 20 }, (_, at) => at + 1);

/** The defaults lack the optional settings, so the names are read from the contract's type. */
function namesOfSettings(): string[] {
  const source = readFileSync(new URL('../../../packages/contract/settings.ts', import.meta.url), 'utf8');
  const [, fields] = /^export interface Settings \{$(.+?)^\}/ms.exec(source);
  return [...fields.matchAll(/^ {2}(?:readonly )?(\w+)\??:/gm)].map(([, name]) => name);
}

test('the quick share draws every setting of the contract, and every limit, with more than one value', () => {
  const drawn = QUICK_SEEDS.flatMap((seed) => drawCase(seed).uploads.map(({ settings }) => settings));
  const unvaried = (names, objects) =>
    names.filter((name) => new Set(objects.map((object) => JSON.stringify(object[name]))).size < 2);
  const names = namesOfSettings();
  expect(names).toEqual(expect.arrayContaining(Object.keys({ ...DEFAULT_SETTINGS, ...Object.assign({}, ...drawn) })));
  expect(unvaried(names, drawn), 'Add these to draw-settings.ts').toEqual([]);
  const limits = drawn.map((settings) => settings.limits);
  expect(unvaried(Object.keys(DEFAULT_SETTINGS.limits), limits), 'Add these to draw-settings.ts').toEqual([]);
});

test.each(QUICK_SEEDS)('case %i of options together keeps every promise', async (seed) => {
  const verdict = await checkCase(seed);
  expect([...verdict.breaches.keys()], describeVerdict(verdict)).toEqual([]);
});
