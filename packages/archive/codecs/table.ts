import { inflateSync } from 'node:zlib';
import type { ByteReader } from '../core/byte-reader.js';
import { ArchiveError } from '../core/errors.js';
import { unixTime } from '../core/times.js';
import type { CodecModule, Decoder, DecoderOptions, SavedDecoder } from './codec.js';
import { replayed } from './replay.js';
import type { Splitter } from './splitter.js';

/** A row of the table of codecs. */
export interface Codec {
  /** The codec's code is loaded only when data needs it. */
  load(): Promise<CodecModule>;
  /**
   * How a decoder carries on from a checkpoint: from its own `state`, from an image of its WebAssembly `memory`, or by
   * a `replay` of the stream from its start.
   */
  resumes: 'state' | 'memory' | 'replay';
  /** Present if decoding can start in the middle of a stream. */
  split?(): Promise<{ splitter: Splitter }>;
  /** For one that is split: each decoder may hold a dictionary of many megabytes. */
  holdsDictionary?: boolean;
  /** Present if the codec also compresses whole files. */
  file?: CompressedFile;
  /** The numbers that stand for it in a zip (APPNOTE 4.4.5). */
  zipMethods?: readonly number[];
  /** Its id in a 7z, in hex, if our build of 7-Zip lacks it. */
  sevenZipId?: string;
}

export interface CompressedFile {
  /** Without the dot. The first also names the format, as in `gz` and `tar.gz`. */
  suffixes: readonly [string, ...string[]];
  /** Short forms of `tar.` and the suffix, such as `tgz`. */
  tarSuffixes?: readonly string[];
  /** Whether a file that starts with `head` is one. With `maybe`, it counts only if its start also decodes. */
  matches(head: Buffer): boolean | 'maybe';
  /** What the two ends of the file say of its content. */
  describe?(head: Buffer, tail: Buffer): { modified?: string; sizeHint?: number };
  /** Whether a checksum covers the content, in every file or in one that starts with `head`. */
  hasChecksum?: boolean | ((head: Buffer) => boolean);
  /** Nothing marks the end of the data, so a file that was cut looks whole. */
  lacksEndMark?: boolean;
}

/** Plans hold these names, so they must not change. A file belongs to the first row that matches it. */
export const CODECS: Readonly<Record<string, Codec>> = {
  gzip: {
    load: () => import('./gzip.js'),
    resumes: 'state',
    split: async () => ({ splitter: (await import('./deflate/splitter.js')).gzipSplitter }),
    file: {
      suffixes: ['gz', 'gzip', 'bgz'],
      tarSuffixes: ['tgz'],
      matches: magic(/^1f8b08/),
      describe: describeGzip,
      hasChecksum: true,
    },
  },
  bzip2: {
    load: () => import('./bzip2/decoder.js'),
    resumes: 'state',
    split: () => import('./bzip2/splitter.js'),
    file: {
      suffixes: ['bz2', 'bz', 'bzip2'],
      tarSuffixes: ['tbz', 'tbz2'],
      matches: magic(/^425a683[1-9]/),
      hasChecksum: true,
    },
    zipMethods: [12],
  },
  xz: {
    load: () => import('./xz/decoder.js'),
    resumes: 'state',
    split: () => import('./xz/splitter.js'),
    holdsDictionary: true,
    file: { suffixes: ['xz'], tarSuffixes: ['txz'], matches: magic(/^fd377a585a00/), hasChecksum: namesXzCheck },
    zipMethods: [95],
  },
  lzip: {
    load: () => import('./lzip.js'),
    resumes: 'replay',
    file: { suffixes: ['lz'], tarSuffixes: ['tlz'], matches: magic(/^4c5a49500[01]/), hasChecksum: true },
  },
  lz4: {
    load: () => import('./lz4/decoder.js'),
    resumes: 'state',
    file: {
      suffixes: ['lz4'],
      matches: (head) => magic(/^(04224d18|02214c18)/)(head.subarray(skippableBytes(head))),
      hasChecksum: frameHasChecksum,
    },
    sevenZipId: '04f71104',
  },
  zstd: {
    load: () => import('./zstd.js'),
    resumes: 'memory',
    file: { suffixes: ['zst', 'zstd'], tarSuffixes: ['tzst'], matches: looksLikeZstd, hasChecksum: frameHasChecksum },
    zipMethods: [20, 93],
    sevenZipId: '04f71101',
  },
  compress: {
    load: () => import('./lzw.js'),
    resumes: 'replay',
    file: { suffixes: ['Z'], tarSuffixes: ['taz'], matches: magic(/^1f9d/), lacksEndMark: true },
  },
  lzma: {
    load: () => import('./lzma/decoder.js'),
    resumes: 'replay',
    file: { suffixes: ['lzma'], matches: looksLikeLzma },
    zipMethods: [14],
  },
  zlib: {
    load: () => import('./zlib.js'),
    resumes: 'state',
    file: { suffixes: ['zlib', 'deflate', 'zz'], matches: looksLikeZlib, hasChecksum: true },
  },
  deflate: {
    load: () => import('./deflate/decoder.js'),
    resumes: 'state',
    split: async () => ({ splitter: (await import('./deflate/splitter.js')).deflateSplitter }),
    zipMethods: [8],
  },
  deflate64: { load: () => import('./deflate64.js'), resumes: 'memory', zipMethods: [9] },
  ppmd: { load: () => import('./ppmd.js'), resumes: 'replay', zipMethods: [98] },
  shrink: { load: () => import('./pkzip/shrink.js'), resumes: 'replay', zipMethods: [1] },
  reduce: { load: () => import('./pkzip/reduce.js'), resumes: 'replay', zipMethods: [2, 3, 4, 5] },
  implode: { load: () => import('./pkzip/implode.js'), resumes: 'replay', zipMethods: [6] },
  arc: { load: () => import('./arc.js'), resumes: 'replay' },
};

/** A codec that compresses whole files. */
export interface Compression extends CompressedFile {
  codec: string;
}

export const COMPRESSIONS: readonly Compression[] = Object.entries(CODECS).flatMap(([codec, { file }]) =>
  file ? [{ codec, ...file }] : [],
);

/** The `Layout.format` of a tar with this compression, such as `tar.gz`. */
export const tarFormatOf = ({ suffixes }: Compression): string => `tar.${suffixes[0]}`;

/** What a compressed file's content is called: `a.csv.gz` holds `a.csv`, and `a.tgz` holds `a.tar`. One suffix goes. */
export function nameOfContent(name: string): string {
  const dot = name.lastIndexOf('.');
  const isOwn = (suffix: string): boolean => dot >= 0 && suffix.toLowerCase() === name.slice(dot + 1).toLowerCase();
  if (COMPRESSIONS.some(({ suffixes }) => suffixes.some(isOwn))) return name.slice(0, dot);
  return COMPRESSIONS.some(({ tarSuffixes }) => tarSuffixes?.some(isOwn)) ? `${name.slice(0, dot)}.tar` : name;
}

/** Whether a checksum covers the content of a compressed file that starts with `head`. */
export function isChecksummed(codec: string, head: Buffer): boolean {
  const { hasChecksum = false } = CODECS[codec]?.file ?? {};
  return typeof hasChecksum === 'boolean' ? hasChecksum : hasChecksum(head);
}

/** With a saved decoder, `input` must stand at its `inputPosition`. */
export async function openCodec(name: string, input: ByteReader, options: DecoderOptions): Promise<Decoder> {
  const codec = CODECS[name];
  if (!codec) throw new ArchiveError('unsupported', `The method ${name} is not supported. Ask for another one.`);
  const { openDecoder } = await codec.load();
  const { saved, context } = options;
  const startsAfresh = saved && saved.state === undefined;
  const decoder = await openDecoder(input, startsAfresh ? { ...options, saved: undefined, savable: true } : options);
  return saved?.skip ? replayed(decoder, saved.skip, context, `This ${name} data`) : decoder;
}

/** Where a stream starts in its input, and how much of its output has been delivered. */
interface Progress {
  start: number;
  delivered: number;
}

/** What to open a decoder with after a checkpoint: the saved one if this build can restore it, or else a replay. */
export async function resumePoint(
  name: string,
  saved: SavedDecoder | undefined,
  { start, delivered }: Progress,
): Promise<SavedDecoder> {
  const codec = CODECS[name];
  if (saved && (codec?.resumes !== 'memory' || (await (await codec.load()).canRestore?.(saved)))) return saved;
  return { inputPosition: start, state: undefined, skip: delivered };
}

function magic(hex: RegExp): (head: Buffer) => boolean {
  return (head) => hex.test(head.toString('hex', 0, 8));
}

/** The time in the header and the size in the trailer (RFC 1952, 2.3.1). The size is that of the last member. */
function describeGzip(head: Buffer, tail: Buffer): { modified?: string; sizeHint?: number } {
  const seconds = head.length >= 8 ? head.readUInt32LE(4) : 0;
  return {
    ...(seconds > 0 && { modified: unixTime(seconds) }),
    ...(tail.length >= 4 && { sizeHint: tail.readUInt32LE(tail.length - 4) }),
  };
}

/** The second of the stream's flags is the kind of check, and 0 is none. */
function namesXzCheck(head: Buffer): boolean {
  return (head[7] ?? 0) !== 0;
}

function looksLikeZstd(head: Buffer): boolean {
  return magic(/^28b52ffd/)(head) || skippableBytes(head) > 0;
}

/** The frames of zstd (RFC 8878, 3.1.1.1.1) and of lz4 have this flag in the same place. Legacy lz4 has none. */
function frameHasChecksum(head: Buffer): boolean {
  const frame = head.subarray(skippableBytes(head));
  return magic(/^(28b52ffd|04224d18)/)(frame) && ((frame[4] ?? 0) & 4) !== 0;
}

/** pzstd starts its files with a skippable frame (RFC 8878, 3.1.2), and lz4 allows them too. */
function skippableBytes(head: Buffer): number {
  let at = 0;
  while (at + 8 <= head.length && head.readUInt32LE(at) >>> 4 === 0x184d2a5) at += 8 + head.readUInt32LE(at + 4);
  return at;
}

/** The format has no magic number, but encoders write few of the headers that are possible. */
function looksLikeLzma(head: Buffer): boolean | 'maybe' {
  if (head.length < 14 || head.readUInt8(0) >= 9 * 5 * 5 || head[13] !== 0) return false;
  const dictionary = head.readUInt32LE(1);
  const size = head.readBigInt64LE(5);
  const round = dictionary > 0 && (dictionary % 4096 === 0 || dictionary === 0xffffffff);
  if (size < -1n || size >= 2n ** 44n) return false;
  const usualProperties = head[0] === 0x5d;
  return round && usualProperties ? true : (round || usualProperties) && 'maybe';
}

/** Two bytes of header prove little (RFC 1950, 2.2), so the first bytes are inflated. Text may begin with "x^" too. */
function looksLikeZlib(head: Buffer): boolean | 'maybe' {
  const header = head.length >= 2 ? head.readUInt16BE(0) : 0;
  if ((header & 0x8f20) !== 0x0800 || header % 31 !== 0) return false;
  try {
    inflateSync(head, { maxOutputLength: 1 << 16 });
    return true;
  } catch (error) {
    const isText = !head.subarray(0, 1024).some((byte) => byte < 9 || (byte > 13 && byte < 27));
    if (isText) return false;
    const { code, message } = error as NodeJS.ErrnoException;
    if (code === 'Z_BUF_ERROR') return 'maybe';
    return code === 'ERR_BUFFER_TOO_LARGE' || message === 'incorrect data check';
  }
}
