// Judges the bytes after an archive's end. Only padding may lie there if the archive is to count as the whole file.
import { type ByteReader, isAllZero } from '../../core/byte-reader.js';
import type { ArchiveWarning, ReadContext } from '../../core/format.js';
import type { Range } from '../../core/source.js';
import type { HeaderWindow } from '../../sources/range-cache.js';

/** More than a tape's largest block. A longer run is not read, so it counts as data. */
const MOST_PADDING_BYTES = 4 << 20;
/** XMODEM and CP/M fill a file's last block with the byte that ends a DOS text. */
const DOS_FILL = { byte: 0x1a, mostBytes: 1024 };
/** No header begins with this many bytes that look like padding. */
const GLANCE_BYTES = 7;

/** The size of a stream is infinite. */
export type Window = Pick<HeaderWindow, 'size' | 'readUpTo'>;

export function isPadding(bytes: Uint8Array): boolean {
  let fill = 0;
  while (fill < DOS_FILL.mostBytes && bytes[fill] === DOS_FILL.byte) fill++;
  return bytes.length <= MOST_PADDING_BYTES && isAllZero(bytes.subarray(fill));
}

/** Whether only padding lies from `from` to `to`. Nothing is read if no bytes lie there. */
export async function isPadded(window: Window, from: number, to = window.size): Promise<boolean> {
  if (from >= to) return from === to;
  if (Number.isFinite(to) && to - from > MOST_PADDING_BYTES) return false;
  return isPadding(await window.readUpTo(from, Math.min(to - from, MOST_PADDING_BYTES + 1)));
}

/** For a format with no end marker: whether only padding lies where a header could be. A header costs no long read. */
export async function isPaddedFromHeader(window: Window, at: number): Promise<boolean> {
  if (at >= window.size) return at === window.size;
  return isPadding(await window.readUpTo(at, GLANCE_BYTES)) && isPadded(window, at);
}

/** Whether only padding is left of a stream. It is left unread. */
export async function isRestPadded(input: ByteReader): Promise<boolean> {
  // A glance is enough for most data, and a live stream may be slow to give more.
  return isPadding(await input.peek(GLANCE_BYTES)) && isPadding(await input.peek(MOST_PADDING_BYTES + 1));
}

/** Whether the file ends at `end`, but for padding and for the `signature` that the format declares after it. */
export async function endsAt(window: Window, end: number, signature?: Range): Promise<boolean> {
  if (!signature || signature[0] < end) return isPadded(window, end);
  const [start, length] = signature;
  return (await isPadded(window, start + length)) && isPadded(window, end, start);
}

/** Like `endsAt`, for an archive that may lie in a self-extractor. A signed program ends in its Authenticode signature. */
export async function endsProgramAt(window: Window, end: number): Promise<boolean> {
  if (await isPadded(window, end)) return true;
  const certificates = await certificatesOf(window);
  return certificates !== undefined && endsAt(window, end, certificates);
}

/** The "Certificate Table" of Microsoft's "PE Format", which is the fifth data directory of the optional header. */
async function certificatesOf(window: Window): Promise<Range | undefined> {
  const stub = await window.readUpTo(0, 64);
  if (stub.length < 64 || stub.toString('latin1', 0, 2) !== 'MZ' || stub.readUInt32LE(60) > window.size)
    return undefined;
  const header = await window.readUpTo(stub.readUInt32LE(60), 176);
  if (header.length < 176 || header.toString('latin1', 0, 4) !== 'PE\0\0') return undefined;
  const at = header.readUInt16LE(24) === 0x20b ? 168 : 152;
  return [header.readUInt32LE(at), header.readUInt32LE(at + 4)];
}

/** `what` completes "the end of the". */
export function trailingData(what: string): ArchiveWarning {
  return { code: 'trailing_data', message: `Bytes after the end of the ${what} were ignored.` };
}

/** Gives the caller its proof, or else the reason why there is none. */
export function reportEnd(context: ReadContext, what: string, isEndOfFile: boolean): void {
  if (isEndOfFile) context.reachedEnd?.();
  else context.warn(trailingData(what));
}
