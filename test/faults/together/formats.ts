// The formats and compressions that cases are drawn from, and how each is written.
import { deflateSync, gzipSync } from 'node:zlib';
import type { Member } from '../../support/fixtures/bytes.js';
import { arOf, CPIO_VARIANTS, cpioOf } from '../../support/fixtures/cpio-ar.js';
import { ace, arc, arj, cab, compress, lzh } from '../../support/fixtures/dos-era.js';
import { rar4, rar5 } from '../../support/fixtures/rar.js';
import { bzip2, handMade7z, lzip, xz } from '../../support/fixtures/seven-zip.js';
import { lz4, zstd } from '../../support/fixtures/streams.js';
import { tarOf } from '../../support/fixtures/tar.js';
import { buildZip, type ZipEntry } from '../../support/fixtures/zip.js';

interface Format {
  weight: number;
  write(members: Member[], variant: number): Buffer;
  /** Nothing would notice a flipped bit in a file. */
  lacksChecksums?: boolean;
  lacksFolders?: boolean;
  /** It can hold folders as entries, files of no bytes, or nothing at all. */
  holdsEmptiness?: boolean;
}

const nth = <Choice>(variant: number, ...choices: Choice[]) => choices[variant % choices.length];

export const zipEntries = (members: Member[], variant: number): ZipEntry[] =>
  members.map(({ path, data }) => ({ name: path, data, ...nth(variant, { method: 0 }, {}, { descriptor: 'signed' }) }));

// A compressed RAR is read in a thread of its own, which costs as much as a whole case, so few are compressed.
const rarOptions = (variant: number) => ({ compress: variant % 16 < 2, solid: variant % 16 === 0 });

export const FORMATS: Record<string, Format> = {
  zip: { weight: 9, holdsEmptiness: true, write: (members, variant) => buildZip(zipEntries(members, variant)) },
  tar: { weight: 16, holdsEmptiness: true, lacksChecksums: true, write: tarOf },
  cpio: {
    weight: 1,
    lacksChecksums: true,
    write: (members, variant) => cpioOf(members, nth(variant, ...CPIO_VARIANTS)),
  },
  ar: { weight: 1, lacksChecksums: true, lacksFolders: true, write: (members) => arOf(members) },
  '7z': { weight: 2, write: (members) => handMade7z(members) },
  rar: { weight: 2, write: (members, variant) => nth(variant >> 4, rar4, rar5)(members, rarOptions(variant)) },
  cab: { weight: 1, write: (members, variant) => cab(members, { method: variant % 2 }) },
  arj: { weight: 1, write: (members, variant) => arj(members, { method: nth(variant, 0, 0, 0, 4) }) },
  lzh: { weight: 1, write: (members, variant) => lzh(members, { level: nth(variant, 1, 2) }) },
  arc: { weight: 1, lacksFolders: true, write: (members, variant) => arc(members, { method: nth(variant, 2, 3, 8) }) },
  ace: { weight: 0.5, write: (members) => ace(members) },
  lone: { weight: 2, write: ([{ data }]) => Buffer.from(data) },
};

interface Compression {
  weight: number;
  write(data: Buffer): Buffer | Promise<Buffer>;
  /** It has no checksum and no end mark, so neither damage nor appended data could be noticed. */
  isUnframed?: boolean;
}

/** By suffix. Those that 7-Zip must write are slow, and so are rare. */
export const COMPRESSIONS: Record<string, Compression> = {
  // Little memory makes short blocks, so that a small stream has places at which it can be split.
  gz: { weight: 16, write: (data) => gzipSync(data, { memLevel: 3 }) },
  zst: { weight: 2, write: (data) => zstd(data, { blockBytes: 5000 }) },
  lz4: { weight: 2, write: (data) => lz4(data, { blockBytes: 5000 }) },
  zz: { weight: 1, write: (data) => deflateSync(data) },
  Z: { weight: 1, isUnframed: true, write: (data) => compress(data) },
  bz2: { weight: 0.5, write: (data) => bzip2(data) },
  xz: { weight: 0.25, write: (data) => xz(data) },
  lz: { weight: 0.25, write: (data) => lzip(data) },
};

/** How a file of this kind is named, such as `.tar.gz`. */
export const endingOf = ({ format, compression }: { format: string; compression?: string }) =>
  (format === 'lone' ? '' : `.${format}`) + (compression ? `.${compression}` : '');
