// Turns a tar header into an entry, and reads that entry's content.

import { isUtf8 } from 'node:buffer';
import { ByteReader } from '../../core/byte-reader.js';
import { ArchiveError, asError, asProblem, unsupported } from '../../core/errors.js';
import type { EntryInfo, EntryType, ListedEntry } from '../../core/format.js';
import type { Limits } from '../../core/limits.js';
import { unixTime } from '../../core/times.js';
import type { NameDecoder } from '../../names/decoder.js';
import type { DecodedStream } from '../shared/decoded-stream.js';
import { type MapPosition, readMapped } from '../shared/mapped-content.js';
import { padded } from './block.js';
import { type Header, readHeader, type StoredText } from './header.js';
import { mapFault, readPaxMap } from './sparse.js';

/** As POSIX asks, any other flag is a regular file. D is GNU's dump of a folder, V a label, N a list of renames. */
const TYPES: Record<string, EntryType> = {
  1: 'hardlink',
  2: 'symlink',
  3: 'other',
  4: 'other',
  5: 'directory',
  6: 'other',
  D: 'directory',
  N: 'other',
  V: 'other',
};

/** What an entry's description needs of the stream. A listing from kept headers stands in for one. */
export type HeaderStream = Pick<DecodedStream, 'bytes' | 'detail' | 'source' | 'lookAhead'>;

interface Described {
  info: EntryInfo;
  /** Where the stored bytes go in the content, as in a sparse file. Absent if there is nothing to read. */
  map?: number[];
  /** The offset in the tar just after the stored bytes. */
  dataEnd: number;
}

/** Turns the header that was just read into an entry, and leaves the stream at its content. */
export async function describe(
  header: Header,
  index: number,
  stream: HeaderStream,
  names: NameDecoder,
  limits: Limits,
): Promise<Described> {
  const dataEnd = stream.bytes.position + header.storedBytes;
  const decode = ({ bytes, markedUtf8 }: StoredText): Promise<string> =>
    names.decode(bytes, { others: () => namesAhead(stream, padded(dataEnd), !isUtf8(bytes), limits) }, markedUtf8);
  const name = names.decodeNow(header.name.bytes, header.name.markedUtf8) ?? (await decode(header.name));
  const { path, problem } = names.pathOf(name, header.name.bytes, false);
  const info: ListedEntry = { index, path, type: typeOf(header, name) };
  const dots = names.dotsOf(name, false);
  if (dots) info.dots = dots;
  if (problem) info.problem = problem;
  if (header.mode >= 0) info.mode = header.mode & 0o7777;
  const modified = unixTime(header.seconds);
  if (modified) info.modified = modified;
  if (info.type === 'symlink') info.linkTarget = names.decodeText(header.link.bytes, header.link.markedUtf8);
  if (info.type === 'hardlink') {
    const link = await decode(header.link);
    const target = names.pathOf(link, header.link.bytes, false);
    const linkDots = names.dotsOf(link, false);
    if (linkDots) info.linkDots = linkDots;
    info.linkTarget = target.path;
    if (target.problem)
      info.problem ??= { ...target.problem, message: `Its link's target is unsafe. ${target.problem.message}` };
  }
  if (info.type !== 'file') return { info, dataEnd };

  info.method = stream.detail?.codec ?? 'stored';
  const layout = await mapContent(header, stream, dataEnd, limits);
  if (layout instanceof ArchiveError) {
    info.problem = asProblem(layout);
    return { info, dataEnd };
  }
  info.size = layout.size;
  return { info, map: layout.map, dataEnd };
}

function typeOf({ flag, storedBytes }: Header, name: string): EntryType {
  // Before ustar, only a slash marked a folder.
  if (flag === '0' && name.endsWith('/') && storedBytes === 0) return 'directory';
  return flag === '1' && storedBytes > 0 ? 'file' : (TYPES[flag] ?? 'file');
}

/** The file's size, and where its stored bytes go in it. */
async function mapContent(
  header: Header,
  { bytes }: HeaderStream,
  dataEnd: number,
  limits: Limits,
): Promise<{ size: number; map: number[] } | ArchiveError> {
  const { flag, pax, storedBytes } = header;
  if (flag === 'M') return unsupported('a file that began on another volume of a tar');
  const sparse = header.sparse ?? (pax.size > 0 ? await readPaxMap(pax, bytes, dataEnd, limits) : undefined);
  if (!sparse) return { size: storedBytes, map: [0, storedBytes] };
  return sparse instanceof ArchiveError ? sparse : (mapFault(sparse, dataEnd - bytes.position) ?? sparse);
}

/** An entry and how far it has been read. Plain data, for a checkpoint. */
export interface Cursor extends Described, MapPosition {}

/** The next bytes of an entry. */
export async function readContent(
  cursor: Cursor,
  stream: DecodedStream,
  signal: AbortSignal | undefined,
): Promise<Uint8Array | undefined> {
  const { info, map } = cursor;
  if (map) return readMapped({ map, size: info.size ?? 0 }, cursor, stream, signal);
  if (info.type === 'file' && info.problem) throw asError(info.problem);
  return undefined;
}

const WINDOW_BYTES = 64 << 10;
/**
 * How far to look ahead for names. A plain tar is read in `windows` small pieces, at its headers. A compressed one can
 * only be decoded ahead, and `heldBytes` of it are kept in memory until the reader gets there.
 */
const NEAR = { windows: 2, heldBytes: 1 << 20 };
const FAR = { windows: 32, heldBytes: 32 << 20 };

/** The stored names of some entries from `start` on, since a charset is guessed better from many names. */
async function* namesAhead(
  stream: HeaderStream,
  start: number,
  far: boolean,
  limits: Limits,
): AsyncGenerator<Uint8Array> {
  const { windows, heldBytes } = far ? FAR : NEAR;
  if (stream.detail || !stream.source) {
    const gap = start - stream.bytes.position;
    if (gap < heldBytes) yield* namesIn((await stream.lookAhead(heldBytes)).subarray(gap), limits);
    return;
  }
  for (let count = 0, offset = start; count < windows && offset < stream.source.size; count++) {
    const length = Math.min(WINDOW_BYTES, stream.source.size - offset);
    const passed = yield* namesIn(await stream.source.readAt(offset, length), limits);
    if (passed === 0) return;
    offset += passed;
  }
}

/** Returns the offset of the first header that it could not read. */
async function* namesIn(window: Uint8Array, limits: Limits): AsyncGenerator<Uint8Array, number> {
  const bytes = ByteReader.of(window);
  let next = 0;
  try {
    for (let header = await readHeader(bytes, limits, {}); header; header = await readHeader(bytes, limits, {})) {
      yield header.name.bytes;
      next = bytes.position + padded(header.storedBytes);
      await bytes.skip(next - bytes.position, 'a look-ahead');
    }
  } catch (error) {
    // The window has ended, or holds a fault that the reader will report when it gets there.
    if (!(error instanceof ArchiveError)) throw error;
  }
  return next;
}
