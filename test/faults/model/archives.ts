// What a sequence sends. Two archives of one recipe have the same paths and sizes, and only the file `same` in common.
import { gzipSync } from 'node:zlib';
import { cut, flipped } from '../../support/fixtures/bytes.js';
import { MIB, noise, text } from '../../support/fixtures/content.js';
import { handMade7z } from '../../support/fixtures/seven-zip.js';
import { END_MARKER, tarGzOf, tarOf } from '../../support/fixtures/tar.js';
import { splitZip, zipOf } from '../../support/fixtures/zip.js';

export interface Archive {
  label: string;
  /** The bytes for each key. The first key is the one that owns the job. */
  pieces: Map<string, Buffer>;
  /** What a reader can verify, by path. */
  good: Map<string, Buffer>;
  /** What a reader decodes before a checksum tells it that it is wrong, by path. */
  wrong: Map<string, Buffer>;
  isSound: boolean;
  /** It reads without an error, but the sender's archive had more than `good`. */
  hasLostEntries?: boolean;
  hasChecksums: boolean;
}

const NOTHING = { good: new Map(), wrong: new Map(), isSound: false, hasChecksums: true };
const VOLUME_BYTES = 4096;

const stored = (files) => [...files].map(([path, data]) => ({ path, data, stored: true }));
/** The entries as they are packed: under the folder `top`, which the pipeline strips if it is not empty. */
const under = (top, files) => new Map([...files].map(([path, data]) => [top + path, data]));
const sound = (write) => (files, top) => ({ bytes: write([...under(top, files)]), good: files, isSound: true });

function withWrongCrc(files, top) {
  const gzip = tarGzOf([...under(top, files)]);
  return { bytes: flipped(gzip, gzip.length - 8), wrong: files };
}

function withBadEntry(files, top) {
  const [bad, ...good] = stored(files);
  return {
    bytes: zipOf([{ ...bad, crc: 1 }, ...good].map((entry) => ({ ...entry, path: top + entry.path }))),
    good: new Map(good.map(({ path, data }) => [path, data])),
    wrong: new Map([[bad.path, bad.data]]),
  };
}

/** Nothing shows that its last entry is lost, but for the missing end marker. */
function withoutEnd(files, top) {
  const bytes = tarOf([...under(top, files)]).subarray(0, -END_MARKER.length);
  return { bytes, good: files, isSound: true, hasLostEntries: true };
}

export const CONTENTS = {
  'a zip': sound(zipOf),
  'a tar.gz': sound(tarGzOf),
  'a tar.gz with a wrong CRC': withWrongCrc,
  'a zip with a damaged entry': withBadEntry,
  'a tar that is cut between two entries': withoutEnd,
  'no archive': (_files, _top, label) => ({ bytes: Buffer.from(`A letter, sent as ${label}.\n`.repeat(30)) }),
};

/** `large` needs a multipart upload, and `same` has the same bytes in every archive. */
export function wholeArchive(label, key, content, paths, top = ''): Archive {
  const dataOf = (path) =>
    path === 'large' ? text(8.5 * MIB, label) : noise(600, path === 'same' ? path : `${label} ${path}`);
  const { bytes, ...truth } = CONTENTS[content](new Map(paths.map((path) => [path, dataOf(path)])), top, label);
  return { ...NOTHING, ...truth, label, pieces: new Map([[key, bytes]]) };
}

const numbered = (write) => (key, files) =>
  cut(write(stored(files)), VOLUME_BYTES).map((bytes, index) => [`${key}.00${index + 1}`, bytes]);

function spanned(key, files) {
  const entries = [...files].map(([name, data]) => ({ name, data, method: 0 }));
  const { last, volumes } = splitZip(entries, VOLUME_BYTES);
  const earlier = Object.entries(volumes).map(([name, bytes]) => [key.replace(/zip$/, name.slice(-3)), bytes]);
  return [[key, last], ...earlier];
}

export const SPLITTERS = {
  'in/backup.tar': numbered(tarOf),
  'in/logs.tar.gz': numbered((files) => gzipSync(tarOf(files), { level: 0 })),
  'in/photos.zip': numbered(zipOf),
  'in/dump.7z': numbered(handMade7z),
  'in/disks.zip': spanned,
};

/** As a tar, they give 2, 3 and 4 pieces, 2 that are both full, and 3 of which the last is only zeros. */
export const SPLIT_SIZES = [4000, 8000, 12_000, 5632, 6144];

export function splitArchive(label, key, size, top = ''): Archive {
  const good = new Map([
    ['x', noise(500, `${label} x`)],
    ['data', noise(size, `${label} data`)],
  ]);
  const pieces = new Map(SPLITTERS[key](key, under(top, good)));
  return { ...NOTHING, label, pieces, good, isSound: true, hasChecksums: !key.endsWith('.tar') };
}
