import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { World } from '../../support/fake-aws/index.js';
import { noise } from '../../support/fixtures/content.js';
import { tarGzOf } from '../../support/fixtures/tar.js';
import { zipOf } from '../../support/fixtures/zip.js';
import { TINY } from '../split/archives.js';
import { deploy, drop, prunedPaths } from './support.js';

const settings = { outputPrefix: 'out/', prune: true, nestedDepth: 3 };
const pathsOf = ({ files }) => [...files.keys()].sort();

describe.each([
  ['in memory', {}],
  ['by inner jobs', { scale: TINY }],
  ['in memory, by a finisher that pauses after each step', { secondsPerLook: { finish: 700 } }],
])('with inner archives unpacked %s, pruning keeps', (_, options) => {
  const data = noise(10_000);
  const inner = {
    'x.zip': zipOf({ 'sub/a': data }),
    'log.csv.gz': gzipSync(data),
    'twice.txt.gz.gz': gzipSync(gzipSync(data)),
    'a.zip.gz': gzipSync(zipOf({ b: data })),
    'outer.zip': zipOf({ 'deep.zip': zipOf({ c: data }), d: 'd' }),
  };

  test('the files of those that `exclude` now leaves out, until the upload loses them', async () => {
    const world = new World({ settings, ...options });
    const lookalikes = { 'x.zip2/a': '', 'log.csv.txt': '', 'y/x.zip/a': '' };
    await drop(world, 'all.zip', zipOf({ ...inner, ...lookalikes, stays: '' }));
    deploy(world, { exclude: ['x.zip', '*.gz', '**/deep.zip'] });
    const second = await drop(world, 'all.zip', zipOf({ ...inner, stays: '' }));
    const unpacked = ['a.zip/b', 'log.csv', 'outer.zip/d', 'outer.zip/deep.zip/c', 'twice.txt', 'x.zip/sub/a'];
    expect(prunedPaths(world, second.job)).toEqual(Object.keys(lookalikes).sort());
    expect(pathsOf(second)).toEqual([...unpacked, 'stays'].sort());
    expect(prunedPaths(world, (await drop(world, 'all.zip', zipOf({ stays: '' }))).job)).toEqual(unpacked);
  });

  test('the files of one that has become a lone compressed file, until it is an archive again', async () => {
    const world = new World({ settings, ...options });
    const upload = (site, a) => drop(world, 'all.zip', zipOf({ 'site.tar.gz': site, 'a.zip.gz': a }));
    await upload(tarGzOf({ old: data }), inner['a.zip.gz']);
    const second = await upload(gzipSync(''), gzipSync(''));
    expect(pathsOf(second)).toEqual(['a.zip', 'a.zip/b', 'site.tar', 'site.tar.gz/old']);
    expect(pathsOf(await upload(tarGzOf({ new: data }), inner['a.zip.gz']))).toEqual(['a.zip/b', 'site.tar.gz/new']);
  });

  test('the files of one whose name was stripped, if it has become a lone compressed file', async () => {
    const world = new World({ settings: { ...settings, stripComponents: 1 }, ...options });
    await drop(world, 'all.zip', zipOf({ 'site.tar.gz': tarGzOf({ old: data }) }));
    expect(pathsOf(await drop(world, 'all.zip', zipOf({ 'site.tar.gz': gzipSync('') })))).toEqual(['old']);
  });
});
