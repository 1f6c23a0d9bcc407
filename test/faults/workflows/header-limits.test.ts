// Rules whose globs meet only in some paths pass the synthesis, so their headers are checked for each entry.
import { expect, test } from 'vitest';
import { findBrokenObjectRule } from '../../../packages/contract/index.js';
import { World } from '../../support/fake-aws/index.js';
import { buildTar, paxHeader, tarEntry, tarOf } from '../../support/fixtures/tar.js';

const LONG = 'x'.repeat(1000);
const tags = (...names) => Object.fromEntries(names.map((name) => [name, 'é'.repeat(256)]));

async function fatesOf(objectRules, tar) {
  expect(findBrokenObjectRule(objectRules)).toBeUndefined();
  const outcome = await new World({ settings: { objectRules } }).extract('a.tar', tar);
  return outcome.entries.map(({ status, error }) => (error ? `${error.code}: ${error.message}` : status));
}

test.each([
  ['system metadata', { cacheControl: LONG }, { contentDisposition: LONG, contentEncoding: 'x'.repeat(100) }],
  ['headers in one request', { tags: tags('a', 'b', 'c') }, { tags: tags('d', 'e') }],
])('only the entry that two rules give too many bytes of %s fails', async (what, one, other) => {
  const rules = [
    { glob: 'a*', ...one },
    { glob: '*z', ...other },
  ];
  const failure = expect.stringMatching(`^limit_exceeded: .*bytes of ${what}`);
  expect(await fatesOf(rules, tarOf({ a: '', az: '', z: '' }))).toEqual(['extracted', failure, 'extracted']);
});

test("a hard link fails if its target's key leaves no room for its headers", async () => {
  const target = `${'é'.repeat(100)}/`.repeat(4).concat('file');
  const file = [paxHeader({ path: target }), tarEntry('file', 'a')];
  const tar = buildTar(...file, paxHeader({ linkpath: target }), tarEntry('link', '', { flag: '1', link: 'file' }));
  const fates = await fatesOf([{ glob: '**', tags: tags('a', 'b', 'c') }], tar);
  expect(fates).toEqual(['extracted', expect.stringMatching('^limit_exceeded')]);
});
