import { describe, expect, test } from 'vitest';
import { World } from '../../support/fake-aws/index.js';
import { tarOf } from '../../support/fixtures/tar.js';
import { zipOf } from '../../support/fixtures/zip.js';
import { content, MiB } from '../fixtures.js';
import { assertPromisesKept } from '../promises.js';
import { TINY } from '../split/archives.js';
import { tasksOf } from '../split/twins.js';
import { codesOf, drop, LARGE, members, objectAt, TARS, texts, WAYS, worldFor } from './support.js';

describe('stripComponents', () => {
  test.each(Object.keys(WAYS))('takes the top folder off %s, before globs and duplicates are judged', async (way) => {
    const world = worldFor(way, { stripComponents: 1, exclude: ['docs/**'] });
    const files = { 'top/': '', README: 'r', 'top/x': 'first', 'top/docs/a': 'a', 'top/big': LARGE, 'other/x': 'last' };
    const { job, entries, files: written } = await world.extract('a', WAYS[way].pack(members(files)));
    expect(entries.map(({ originalPath, path, status, reason }) => [originalPath, path, reason ?? status])).toEqual([
      ['top', '', 'stripped'],
      ['README', '', 'stripped'],
      ['top/x', 'x', 'duplicate'],
      ['top/docs/a', 'docs/a', 'excluded'],
      ['top/big', 'big', 'extracted'],
      ['other/x', 'x', 'extracted'],
    ]);
    expect([job.state, texts(written)]).toEqual(['succeeded', { x: 'last', big: LARGE.toString() }]);
    expect(tasksOf(world) > 1).toBe(way.includes('split'));
    assertPromisesKept(world);
  });

  test.each(Object.keys(WAYS))('counts "." as a component in %s, as GNU tar does', async (way) => {
    const files = { './top/a': 'a', '/top/sub/b': 'b', 'top/./c': 'c', 'top//sub//big': LARGE, '../top/d': 'd' };
    const { entries } = await worldFor(way, { stripComponents: 2 }).extract('a', WAYS[way].pack(members(files)));
    expect(entries.map(({ path, error }) => error?.code ?? path)).toEqual(['a', 'b', 'c', 'big', 'unsafe_path']);
  });

  test.each(TARS)('strips the targets of hard links in %s, and never gives a link another file', async (way) => {
    const linked = async (...more) => {
      const files = [{ path: './a/big', data: LARGE }, { path: './a/x', data: 'of a' }, ...more];
      const { entries, files: out } = await worldFor(way, { stripComponents: 2 }).extract('a', WAYS[way].pack(files));
      return entries.at(-1).error?.code ?? out.get(entries.at(-1).path).toString();
    };
    expect(await linked({ path: './a/link', link: './a/x' })).toBe('of a');
    expect(await linked({ path: './b/x', link: './a/x' }, { path: './b/link', link: './a/x' })).toBe('of a');
    expect(await linked({ path: './b/x', data: 'of b' }, { path: './b/link', link: './a/x' })).toBe('corrupt');
    expect(await linked({ path: './x', data: 'on top' }, { path: './a/link', link: './x' })).toBe('corrupt');
  });

  test('warns if nothing is left', async () => {
    const { job } = await new World({ settings: { stripComponents: 1 } }).extract('a.zip', zipOf({ a: 'a' }));
    expect([job.state, codesOf(job)]).toEqual(['succeeded', ['nothing_matched', 'files_stripped']]);
  });

  test('strips once in a task that hands over', async () => {
    const world = new World({ settings: { stripComponents: 1 }, secondsPerLook: 60 });
    const { files } = await world.extract('a.tar', tarOf({ 'a/b/large': content(1, 3 * MiB), 'a/b/c': 'c' }));
    expect([...files.keys()]).toEqual(['b/large', 'b/c']);
    expect(world.logs.some(({ message }) => message === 'Task paused')).toBe(true);
  });
});

describe('objectRules and copyMetadata', () => {
  const objectRules = [
    { glob: '**', cacheControl: 'no-cache', metadata: { Team: 'web', tier: 'any' }, tags: { a: '1', b: '1' } },
    { glob: '**/*.js', cacheControl: 'max-age=60', contentEncoding: 'gzip', contentType: 'text/x-script' },
    { glob: 'lib/**', storageClass: 'STANDARD_IA', contentDisposition: 'inline', tags: { b: 'ü + /=' } },
  ];
  const metadata = { tenant: 'acme', tier: 'gold', modified: 'never', 'uncrate-upload': 'u' };
  const ruled = {
    contentType: 'text/x-script',
    headers: {
      CacheControl: 'max-age=60',
      ContentEncoding: 'gzip',
      ContentDisposition: 'inline',
      StorageClass: 'STANDARD_IA',
    },
    tags: { a: '1', b: 'ü + /=' },
    metadata: {
      team: 'web',
      tier: 'any',
      tenant: 'acme',
      modified: expect.stringMatching(/^20/),
      'uncrate-entry': expect.any(String),
    },
  };
  const headersAt = (world, key) => {
    const { contentType, headers, tags, metadata } = objectAt(world, key);
    return { contentType, headers, tags, metadata };
  };
  const settings = { objectRules, copyMetadata: true, outputPrefix: 'out/' };

  test.each(TARS)('hold for small, multipart and copied objects of %s', async (way) => {
    const world = worldFor(way, settings);
    const files = members({ 'lib/small.js': 's', 'lib/large.js': WAYS[way].scale ? LARGE : content(1, 8.5 * MiB) });
    const links = [
      { path: 'lib/link.js', link: 'lib/small.js' },
      { path: 'plain.txt', link: 'lib/small.js' },
    ];
    const { requests } = await drop(world, 'a', WAYS[way].pack([...files, ...links]), { metadata });
    for (const name of ['small', 'large', 'link']) expect(headersAt(world, `out/lib/${name}.js`)).toEqual(ruled);
    const plain = { contentType: 'text/plain', headers: { CacheControl: 'no-cache' }, tags: { a: '1', b: '1' } };
    expect(headersAt(world, 'out/plain.txt')).toEqual({ ...ruled, ...plain });
    expect(requests.map(({ operation }) => operation)).toEqual(
      expect.arrayContaining(['CopyObject', 'CompleteMultipartUpload']),
    );
  });

  test('hold inside small and large inner archives, which are not stripped', async () => {
    const world = new World({ scale: TINY, settings: { ...settings, nestedDepth: 1, stripComponents: 1 } });
    const files = { 'top/lib/s.zip': zipOf({ 'd/a.js': 'a' }), 'top/lib/l.zip': zipOf({ 'd/a.js': LARGE }) };
    await world.extract('a.zip', zipOf(files), { metadata });
    for (const name of ['s', 'l']) expect(headersAt(world, `out/lib/${name}.zip/d/a.js`)).toEqual(ruled);
  });

  test('metadata that would not fit fails the job before anything is written', async () => {
    const world = new World({ settings });
    const { job, written } = await drop(world, 'a.zip', zipOf({ a: 'a' }), { metadata: { note: 'x'.repeat(2000) } });
    expect([job.state, job.error.code, written]).toEqual(['failed', 'limit_exceeded', []]);
    expect(job.error.message).toMatch(/copyMetadata.*metadata.*2048/);
  });

  test('rules that give one object too many tags fail only that entry', async () => {
    const tags = (name) => Object.fromEntries([1, 2, 3, 4, 5, 6].map((number) => [name + number, '']));
    const world = new World({
      settings: {
        objectRules: [
          { glob: 'a*', tags: tags('a') },
          { glob: '*b', tags: tags('b') },
        ],
      },
    });
    const { entries } = await world.extract('a.zip', zipOf({ a: '1', ab: '2' }));
    expect(entries.map(({ status, error }) => error?.code ?? status)).toEqual(['extracted', 'limit_exceeded']);
  });

  test('a hard link to a file in GLACIER fails alone', async () => {
    const world = new World({ settings: { objectRules: [{ glob: 'a', storageClass: 'GLACIER' }] } });
    const { entries } = await world.extract(
      'a.tar',
      tarOf([
        { path: 'a', data: 'a' },
        { path: 'b', link: 'a' },
      ]),
    );
    expect(entries.map(({ status, error }) => error?.code ?? status)).toEqual(['extracted', 'unsupported']);
  });
});
