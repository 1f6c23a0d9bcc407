// The entries that both zip readers give: small ones decoded at once, and the others as streams.

import { promisify } from 'node:util';
import { constants, inflateRaw, inflateRawSync } from 'node:zlib';
import { crc32 } from '../../core/crc32.js';
import { discard, isFault } from '../../core/discards.js';
import { ArchiveError, asError } from '../../core/errors.js';
import type { EntryInfo, OpenEntry } from '../../core/format.js';
import { Content, dataInMemory, type SavedContent, tooLong, verifySizeAndCrc, type ZipContext } from './content.js';
import { corrupt, DEFLATE, FLAG, MOST_DEFLATE_RATIO, type Packing, STORED } from './records.js';

export interface ZipEntry extends OpenEntry {
  /** Undefined unless reading has begun and has not ended. */
  save(): SavedContent | undefined;
  close(): Promise<void>;
}

/** An entry whose stored bytes are in memory. */
export class WholeEntry implements ZipEntry {
  readonly resumedAt = 0;
  private delivered: number | undefined;

  constructor(
    readonly info: EntryInfo,
    readonly whole: () => Promise<Uint8Array>,
    /** What `whole` verifies its bytes against. */
    readonly crc32: number | undefined,
  ) {}

  async read(): Promise<Uint8Array | undefined> {
    const bytes = this.delivered === undefined ? await this.whole() : undefined;
    this.delivered = bytes?.length ?? 0;
    return this.delivered > 0 ? bytes : undefined;
  }

  save(): SavedContent | undefined {
    return this.delivered ? { delivered: this.delivered } : undefined;
  }

  async close(): Promise<void> {}
}

/** An entry that is decoded as a stream. Nothing is fetched or decoded until it is read. */
export class StreamedEntry implements ZipEntry {
  readonly resumedAt: number;
  private content: Content | undefined;
  private outcome: { error?: unknown } | undefined;

  constructor(
    readonly info: EntryInfo,
    private readonly open: () => Promise<Content | undefined>,
    private readonly saved?: SavedContent,
  ) {
    this.resumedAt = saved?.delivered ?? 0;
  }

  get crc32(): number | undefined {
    return this.content?.crc;
  }

  async read(): Promise<Uint8Array | undefined> {
    if (this.outcome?.error) throw this.outcome.error;
    if (this.outcome) return undefined;
    try {
      const { problem } = this.info;
      if (problem) throw asError(problem);
      this.content ??= await this.open();
      const chunk = await this.content?.read();
      if (!chunk) this.outcome = {};
      return chunk;
    } catch (error) {
      this.outcome = { error };
      await this.content?.close();
      throw error;
    }
  }

  save(): SavedContent | undefined {
    return this.outcome ? undefined : (this.content?.save() ?? this.saved);
  }

  /** Makes any later read throw. It must not look like the entry's end, nor take the next entry's bytes. */
  async close(): Promise<void> {
    this.outcome ??= { error: new Error('The entry was read after its reader had moved on.') };
    await this.content?.close();
  }
}

export function emptyEntry(info: EntryInfo): ZipEntry {
  return new StreamedEntry(info, async () => undefined);
}

/** Damage fails one entry, when that is read. Anything else is the source's failure, and stops the reader. */
export function failedEntry(info: EntryInfo, error: unknown): ZipEntry {
  if (!(error instanceof ArchiveError)) throw error;
  return new StreamedEntry(info, () => Promise.reject(error));
}

const MOST_WHOLE_BYTES = 16 << 20;
/** Below this, a trip to the thread pool costs more than inflating. */
const LEAST_POOLED_BYTES = 64 << 10;
const inflatePooled = promisify(inflateRaw);

/** Whether to decode the entry at once. Callers budget memory by `size`, so the stored bytes must not be many more. */
export function fitsWhole({ method, size, compressedSize, mayWrap }: Packing): boolean {
  if (size === undefined || compressedSize === undefined || mayWrap) return false;
  if (method !== STORED && method !== DEFLATE) return false;
  return size <= Math.min(MOST_WHOLE_BYTES, compressedSize * MOST_DEFLATE_RATIO) && compressedSize <= size * 1.1 + 1024;
}

export async function unpackWhole(packed: Uint8Array, packing: Packing, shared: ZipContext): Promise<Uint8Array> {
  try {
    return await decodeWhole(packed, packing, shared);
  } catch (error) {
    // zlib does not say how far it got, so the most is counted. With no password, nothing was decoded.
    const wasDecoded = isFault(error) && error.code !== 'password_required' && packing.method !== STORED;
    if (wasDecoded) discard(shared.context, packing.size ?? 0);
    throw error;
  }
}

async function decodeWhole(packed: Uint8Array, packing: Packing, shared: ZipContext): Promise<Uint8Array> {
  if (packing.flags & FLAG.encrypted) return collect(new Content(dataInMemory(packed), packing, shared));
  const size = packing.size ?? 0;
  let bytes = packed;
  if (packing.method === DEFLATE && packed.length > 0) {
    // One spare byte lets zlib see the stream's end without a second buffer.
    const options = { chunkSize: Math.max(size + 1, constants.Z_MIN_CHUNK), maxOutputLength: Math.max(size, 1) };
    try {
      bytes = size < LEAST_POOLED_BYTES ? inflateRawSync(packed, options) : await inflatePooled(packed, options);
    } catch (error) {
      const { code, message } = error as NodeJS.ErrnoException;
      if (code === 'ERR_BUFFER_TOO_LARGE') throw tooLong(size);
      throw code?.startsWith('Z_') ? corrupt(`an entry's deflate data is invalid (${message})`, error) : error;
    }
  }
  verifySizeAndCrc(packing, bytes.length, crc32(bytes));
  return bytes;
}

async function collect(content: Content): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  try {
    for (let chunk = await content.read(); chunk; chunk = await content.read()) chunks.push(chunk);
  } finally {
    await content.close();
  }
  return Buffer.concat(chunks);
}
