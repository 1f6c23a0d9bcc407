import { execFileSync } from 'node:child_process';
import { createWriteStream, existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import type { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import { writeArchive } from '../../packages/archive/index.js';
import { findPrograms } from './programs.js';
import { containersOf, contentOf, crcOf, type Files, pathOf, seedOf } from './text.js';

export const KIB = 1 << 10;
export const MIB = 1 << 20;
export const GIB = 1 << 30;
export const CACHE = join(tmpdir(), 'uncrate-bench');

export interface Work extends Files {
  format: 'zip' | 'tar' | 'tar.gz' | '7z';
  /** At 0, a zip's entries are stored. */
  level?: number;
}

export function describe({ format, count, size, level, halfNoise, nest }: Work): string {
  const [unit, bytes] = Object.entries({ GiB: GIB, MiB: MIB, KiB: KIB, B: 1 }).find(([, each]) => size % each === 0);
  const nested = nest ? `, in zips of ${nest.each}, ${nest.depth} deep` : '';
  const detail = level === 0 ? ', stored' : halfNoise ? ', half noise' : '';
  return `${format}, ${count.toLocaleString('en-US')} × ${size / bytes} ${unit}${nested}${detail}`;
}

const MODIFIED = new Date('2025-01-01');

function* entriesOf(files: Files) {
  const { first = 0, count, size, halfNoise } = files;
  for (let index = first; index < first + count; index++) {
    yield {
      path: pathOf(index),
      size,
      modified: MODIFIED,
      content: contentOf(seedOf(index, files), 0, size, halfNoise),
    };
  }
}

/** An inner zip is stored only at level 0. */
function* innerZipsOf(work: Work) {
  const { count, nest, level } = work;
  for (let first = 0; first < count; first += nest.each) {
    let entries = entriesOf({ ...work, first, count: Math.min(count - first, nest.each) });
    for (const path of containersOf(first, work).reverse()) {
      const content = writeArchive(entries, { format: 'zip' });
      entries = [{ path, modified: MODIFIED, content, method: level === 0 ? 'stored' : 'deflate' }];
    }
    yield* entries;
  }
}

/** With the defaults of 7-Zip itself: one solid block of LZMA2, and a compressed header. */
function writeSevenZip(files: Files, path: string): void {
  const programs = findPrograms('7z');
  const folder = mkdtempSync(join(CACHE, 'files-'));
  try {
    for (const entry of entriesOf(files)) {
      mkdirSync(dirname(join(folder, entry.path)), { recursive: true });
      writeFileSync(join(folder, entry.path), Buffer.concat([...entry.content]));
    }
    execFileSync(programs['7z'], ['a', '-t7z', 'all.7z', '*/*'], { cwd: folder });
    renameSync(join(folder, 'all.7z'), path);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/** The archive's path. It is made once, and made again if the generator's text changes. */
export async function archiveOf(work: Work): Promise<string> {
  const { format, count, size, level = 6, halfNoise, nest, changedEvery, first } = work;
  const content =
    crcOf(halfNoise ? 1 : 0, MIB, halfNoise).toString(16) + (changedEvery ? `-changed${changedEvery}` : '');
  const path = join(
    CACHE,
    `${first ? `${first}+` : ''}${count}x${size}${nest ? `-in${nest.each}x${nest.depth}` : ''}-level${level}-${content}.${format}`,
  );
  if (existsSync(path)) return path;
  console.error(`Generating ${path}`);
  mkdirSync(CACHE, { recursive: true });
  if (format === '7z') {
    writeSevenZip(work, path);
    return path;
  }
  const entries = nest ? innerZipsOf(work) : entriesOf(work);
  const archive: Readable = writeArchive(entries, { format: format === 'zip' ? 'zip' : 'tar', level });
  // One plain deflate stream, as `tar czf` makes.
  const filters = format === 'tar.gz' ? [createGzip({ level })] : [];
  await pipeline([archive, ...filters, createWriteStream(`${path}.partial`)]);
  renameSync(`${path}.partial`, path);
  return path;
}
