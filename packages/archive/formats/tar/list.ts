// Lists a tar from the headers that a survey kept. It follows them from byte 0 with the code that reads a tar in
// order, so the entries, their names and their warnings are the same. Any fault is left to that reader to report.
import { CannotSplit } from '../../codecs/splitter.js';
import { ByteReader } from '../../core/byte-reader.js';
import { ArchiveError } from '../../core/errors.js';
import type { KeptHeaders, Layout, ListedEntry, ReadContext } from '../../core/format.js';
import { checkExpansion, type Limits } from '../../core/limits.js';
import type { ByteSource } from '../../core/source.js';
import { NameDecoder } from '../../names/decoder.js';
import type { StreamDetail } from '../shared/decoded-stream.js';
import { BLOCK, freeBytes, padded } from './block.js';
import { describe, type HeaderStream } from './entry.js';
import { type Globals, readHeader } from './header.js';

interface Step {
  /** Absent if only extended headers were left. */
  entry?: ListedEntry;
  storedBytes: number;
  next: number;
}

export async function* listKept(
  headers: KeptHeaders,
  source: ByteSource,
  layout: Layout,
  context: ReadContext,
): AsyncGenerator<ListedEntry> {
  const { limits } = context;
  const names = await NameDecoder.open(context, {});
  const globals: Globals = {};
  let [offset, entries, contentBytes] = [0, 0, 0];
  while (offset < headers.zerosFrom) {
    context.signal?.throwIfAborted();
    const stream = streamAt(offset, headers, source, layout);
    const { entry, storedBytes, next } = await readEntry(stream, entries, globals, names, limits).catch(leaveToReader);
    if (next === offset) throw new CannotSplit(`the tar has bytes after the block of zeros at byte ${offset}`);
    if (next > headers.size) throw new CannotSplit('the tar is cut short');
    offset = next;
    if (!entry) continue;
    contentBytes += entry.size ?? storedBytes;
    checkExpansion(limits, ++entries, contentBytes, source.size);
    yield entry;
  }
  const markerBytes = headers.size - offset;
  if (markerBytes !== BLOCK && markerBytes < 2 * BLOCK) throw new CannotSplit('the tar has no whole end marker');
  checkExpansion(limits, entries, headers.size - freeBytes(entries), source.size);
  // Only zeros follow the marker, and the join has shown that only padding follows the compressed data.
  context.reachedEnd?.();
}

function streamAt(offset: number, headers: KeptHeaders, source: ByteSource, layout: Layout): HeaderStream {
  let next = offset;
  const bytes = ByteReader.pulling(async () => {
    const kept = await headers.readAt(next);
    next += kept?.length ?? 0;
    return kept;
  }, offset);
  const detail = layout.detail as StreamDetail | undefined;
  return { bytes, source, detail, lookAhead: (length) => headers.outline(bytes.position, length) };
}

async function readEntry(
  stream: HeaderStream,
  index: number,
  globals: Globals,
  names: NameDecoder,
  limits: Limits,
): Promise<Step> {
  const header = await readHeader(stream.bytes, limits, globals);
  if (!header) return { storedBytes: 0, next: stream.bytes.position };
  const { info, map, dataEnd } = await describe(header, index, stream, names, limits);
  const offset = stream.bytes.position;
  const length = dataEnd - offset;
  const entry = map ? { ...info, extent: { offset, length, map: length === info.size ? undefined : map } } : info;
  return { entry, storedBytes: length, next: padded(dataEnd) };
}

function leaveToReader(error: unknown): never {
  throw error instanceof ArchiveError ? new CannotSplit(`a header cannot be read (${error.message})`) : error;
}
