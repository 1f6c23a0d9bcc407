import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseTaskList } from '../../../packages/pipeline/jobs/plan-files.js';

const listOf = (lines) => Buffer.from(lines.join('\n'));

test('an empty list has no rows', () => {
  expect(parseTaskList(Buffer.alloc(0))).toEqual([]);
});

test('a long list gives the rows that were written, though neighbours share what is equal', () => {
  // Few keys and values, so that neighbours are often equal, or differ in just one place.
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.constantFrom(0, '0', null, 'é😀\n'),
      fc.array(tie('value'), { maxLength: 2 }),
      fc.dictionary(fc.constantFrom('0', 'a', 'length'), tie('value'), { maxKeys: 1 }),
    ),
  }));
  const folder = { at: 32, sizes: [1, 2] };
  const locators = [{ folder, offset: 0 }, { folder, offset: 1 }, ...fc.sample(value, { seed: 1, numRuns: 5000 })];
  const lines = [
    ...locators.map((locator, index) => JSON.stringify({ index, path: `é/${index}`, locator })),
    JSON.stringify({ path: 'x'.repeat(12 << 20) }),
  ];

  const rows = parseTaskList(listOf(lines));
  expect(rows.slice(0, -1).map((row) => JSON.stringify(row))).toEqual(lines.slice(0, -1));
  expect(rows.at(-1).path).toHaveLength(12 << 20);
  expect(rows[1].locator.folder).toBe(rows[0].locator.folder);
});
