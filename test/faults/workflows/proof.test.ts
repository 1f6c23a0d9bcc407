import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { World } from '../../support/fake-aws/index.js';
import { bytes } from '../../support/fixtures/bytes.js';
import { noise } from '../../support/fixtures/content.js';
import { arj } from '../../support/fixtures/dos-era.js';
import { rar5 } from '../../support/fixtures/rar.js';
import { handMade7z } from '../../support/fixtures/seven-zip.js';
import { tarGzOf, tarOf } from '../../support/fixtures/tar.js';
import { zipOf } from '../../support/fixtures/zip.js';
import { TINY } from '../split/archives.js';
import { codesOf, deploy, drop } from './support.js';

const DATA = noise(10_000);
const HELD_BACK = ['not_pruned', 'source_kept'];

/** Uploads an archive over a live file, and says what became of both. */
async function replace(archive, settings = {}, options = {}) {
  const world = new World({ settings: { outputPrefix: 'www/', prune: true, deleteSource: true }, ...options });
  await drop(world, 'site.tar.gz', tarGzOf({ 'live.html': 'live' }));
  deploy(world, settings);
  const { job, files } = await drop(world, 'site.tar.gz', archive);
  expect(job.state).toBe('succeeded');
  const isDeleted = !world.s3.bucket('inbox').objects.has('site.tar.gz');
  return { isPruned: !files.has('live.html'), isDeleted, warnings: codesOf(job) };
}

const kept = (...warnings) => ({ isPruned: false, isDeleted: false, warnings: [...warnings, ...HELD_BACK] });
const tidied = (...warnings) => ({ isPruned: true, isDeleted: true, warnings });

describe.each([
  ['a zip', zipOf],
  ['a RAR', rar5],
  ['an ARJ', arj],
  ['a 7z', handMade7z],
])('%s', (_, pack) => {
  const whole = pack({ a: DATA });
  const followed = bytes(whole, 'and the only copy of something else');

  test('is tidied up after, unless something follows it', async () => {
    expect([await replace(whole), await replace(followed)]).toEqual([tidied(), kept('trailing_data')]);
  });

  test.each([
    ['in memory', {}],
    ['by an inner job', { scale: TINY }],
  ])('is held to the same inside an upload, %s', async (_, options) => {
    const inside = (inner) => replace(tarOf({ 'inner.zip': inner }), { nestedDepth: 1 }, options);
    expect([await inside(whole), await inside(followed)]).toEqual([tidied(), kept('trailing_data')]);
  });
});

test('nothing is deleted if the filters match no file', async () => {
  expect(await replace(zipOf({ a: 'a' }), { include: ['*.html'] })).toEqual(kept('nothing_matched'));
});

describe('with stripComponents', () => {
  const strip = (files, settings = {}) => replace(zipOf(files), { stripComponents: 1, ...settings });

  test.each([
    ['a file at the top', { 'index.html': '', 'css/a.css': '' }],
    ['two top folders', { 'css/a.css': '', 'js/a.js': '' }],
    ['two top folders whose files have one name', { 'en/index.html': '', 'de/index.html': '' }],
    ['an inner archive in another top folder', { 'a/x': '', 'b/inner.zip': zipOf({ y: '' }) }],
  ])('nothing is deleted for %s', async (_, files) => {
    expect(await strip(files, { nestedDepth: 1 })).toEqual(kept('files_stripped'));
  });

  test.each([
    ['an excluded file at the top', { '.DS_Store': '', 'site/a': '' }, { exclude: ['**/.DS_Store'] }],
    ['a file at the top that is not included', { README: '', 'site/a.html': '' }, { include: ['**/*.html'] }],
    ['a top folder whose files are excluded', { 'logs/a.log': '', 'site/a': '' }, { exclude: ['*.log'] }],
    ['an empty top folder', { 'empty/': '', 'site/a': '' }, {}],
    ['the name of the only inner archive', { 'artifact.tar': tarOf({ a: '', 'b/c': '' }) }, { nestedDepth: 1 }],
  ])('%s does not count', async (_, files, settings) => {
    expect(await strip(files, settings)).toEqual(tidied());
  });

  test('an archive that was wrapped once more prunes only inside the folder that its files are left in', async () => {
    const world = new World({ settings: { outputPrefix: 'www/', prune: true, stripComponents: 1, nestedDepth: 1 } });
    const wrapped = (files) => drop(world, 'site.zip', zipOf({ 'site.zip': zipOf(files) }));
    await drop(world, 'site.zip', zipOf({ 'site/index.html': 'live' }));
    await wrapped({ 'site/index.html': 'new', 'site/old.html': 'old' });
    const { job, files } = await wrapped({ 'site/index.html': 'new' });
    expect([[...files.keys()].sort(), codesOf(job)]).toEqual([['index.html', 'site/index.html'], ['not_pruned']]);
  });

  test('an inner archive that had no room counts, though `include` does not match its name', async () => {
    const files = { 'more.zip': zipOf({ 'a.html': '', 'b.html': '' }), 'site/a.html': '' };
    const settings = { nestedDepth: 1, include: ['*.html'] };
    expect(await strip(files, settings)).toEqual(kept('not_unpacked', 'files_stripped'));
  });
});

test('a whole, empty archive prunes, with a warning', async () => {
  expect(await replace(tarGzOf({}))).toEqual(tidied('empty_archive'));
  expect(await replace(zipOf({}))).toEqual(tidied('empty_archive'));
});

describe('a lone compressed file', () => {
  const spared = { isPruned: false, isDeleted: true, warnings: ['not_pruned'] };

  test('prunes nothing, however often it is compressed', async () => {
    expect(await replace(gzipSync(''))).toEqual(spared);
    expect(await replace(gzipSync(gzipSync('text')), { nestedDepth: 2 })).toEqual(spared);
  });

  test('prunes if it holds an archive that is unpacked', async () => {
    expect(await replace(gzipSync(zipOf({ a: 'a' })), { nestedDepth: 1 })).toEqual(tidied());
  });

  test('gets no warning where there is nothing to prune', async () => {
    const world = new World({ settings: { outputPrefix: 'logs/', prune: true } });
    await drop(world, 'today.csv.gz', gzipSync('one'));
    const { job } = await drop(world, 'today.csv.gz', gzipSync('two'));
    expect(job).toMatchObject({ warnings: [], pruned: { count: 0 } });
  });
});
