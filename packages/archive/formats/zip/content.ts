// Turns one zip entry's stored bytes into its verified content, as a stream that can be saved and resumed.

import type { Decoder, SavedDecoder } from '../../codecs/codec.js';
import { Replay } from '../../codecs/replay.js';
import { resumePoint } from '../../codecs/table.js';
import { methodName, openMethod } from '../../codecs/zip-methods.js';
import { ByteReader } from '../../core/byte-reader.js';
import { crc32, crc32Hex } from '../../core/crc32.js';
import { discard } from '../../core/discards.js';
import { ArchiveError, truncated } from '../../core/errors.js';
import type { ReadContext } from '../../core/format.js';
import type { Cipher, Keyring } from './encryption.js';
import { corrupt, FLAG, type Packing, type SizeAndCrc, STORED, WRAP } from './records.js';

const PIECE_BYTES = 8 << 20;

/** An entry's bytes as they are stored. */
export interface PackedData {
  /** Its positions are the archive's. */
  reader: ByteReader;
  /** Whether all of them have been read. A decoder that wants more has then met damage, and not a cut archive. */
  isComplete(): boolean;
  /** Reads the descriptor, once the decoder has ended. */
  trailer?: (() => Promise<SizeAndCrc>) | undefined;
}

/** The next piece of the input that lies before `end`. */
export async function readBefore(input: ByteReader, end: number): Promise<Uint8Array | undefined> {
  if (input.position >= end) return undefined;
  const piece = await input.readSome(Math.min(PIECE_BYTES, end - input.position));
  if (!piece) throw truncated("an entry's data");
  return piece;
}

export function dataBefore(input: ByteReader, end: number): PackedData {
  return {
    reader: ByteReader.pulling(() => readBefore(input, end), input.position),
    isComplete: () => input.position >= end,
  };
}

export function dataInMemory(bytes: Uint8Array): PackedData {
  return { reader: ByteReader.of(bytes), isComplete: () => true };
}

/** What the entries of one reader share. */
export interface ZipContext {
  context: ReadContext;
  /** Made when the first encrypted entry is read. */
  keyring?: Promise<Keyring>;
}

export interface SavedContent {
  delivered: number;
  /** Absent if the entry must be replayed from its start. */
  resume?: { crc32: number; decoder: SavedDecoder };
}

/** Turns a saved decoder that this build cannot restore into a replay of the entry, whose data is at `start`. */
export async function restorable(saved: SavedContent, method: number, start: number): Promise<SavedContent> {
  const { delivered, resume } = saved;
  if (!resume) return saved;
  const decoder = await resumePoint(methodName(method), resume.decoder, { start, delivered });
  return { delivered, resume: { ...resume, decoder } };
}

/** Decrypts, decodes and verifies one entry as a stream. */
export class Content {
  /** The CRC-32 of all that has been decoded. */
  crc: number;
  private decoder: Decoder | undefined;
  private cipher: Cipher | undefined;
  private plain: ByteReader;
  private decoded: number;
  private readonly replay: Replay;

  /** `data` stands at the saved decoder's position, or else at the entry's first byte. */
  constructor(
    private readonly data: PackedData,
    private readonly packing: Packing,
    private readonly shared: ZipContext,
    private readonly saved?: SavedContent,
  ) {
    this.plain = data.reader;
    this.decoded = saved?.resume ? saved.delivered : 0;
    this.crc = saved?.resume?.crc32 ?? 0;
    const { method, flags } = packing;
    const subject = flags & FLAG.encrypted ? 'An encrypted entry' : `An entry packed by ${methodName(method)}`;
    this.replay = new Replay(shared.context, subject, saved !== undefined);
    this.replay.skip = (saved?.delivered ?? 0) - this.decoded;
  }

  async read(): Promise<Uint8Array | undefined> {
    try {
      this.decoder ??= await this.open();
      const { decoder } = this;
      const read = async (): Promise<Uint8Array | undefined> => this.count(await decoder.read());
      return (await this.replay.read({ read, save: () => this.save().resume?.decoder })) ?? (await this.verify());
    } catch (error) {
      throw error instanceof ArchiveError ? this.explain(error) : error;
    }
  }

  /** An encrypted entry is always replayed, because a saved cipher would let anyone decrypt it. */
  save(): SavedContent {
    if (this.saved && (!this.decoder || this.decoded < this.saved.delivered)) return this.saved;
    const decoder = this.cipher ? undefined : this.decoder?.save?.();
    return { delivered: this.decoded, ...(decoder && { resume: { crc32: this.crc, decoder } }) };
  }

  async close(): Promise<void> {
    const { decoder } = this;
    this.decoder = undefined;
    await decoder?.close();
  }

  private async open(): Promise<Decoder> {
    const { packing, shared } = this;
    const { limits, signal, millisecondsLeft } = shared.context;
    let inputBytes = packing.compressedSize;
    // An empty file may be marked as encrypted and have no encryption header. Under AES that is not accepted, because
    // such an entry has no CRC, and only its authentication code proves that it is empty.
    if (packing.flags & FLAG.encrypted && (inputBytes !== 0 || packing.aesStrength)) {
      shared.keyring ??= import('./encryption.js').then(({ Keyring }) => new Keyring(shared.context));
      const cipher = await (await shared.keyring).unlock(this.data.reader, packing);
      this.cipher = cipher;
      this.plain = ByteReader.pulling(() => cipher.read());
      inputBytes = inputBytes === undefined ? undefined : cipher.plainBytes(inputBytes);
    }
    // Some writers name a method for an empty file, and then store nothing.
    const method = inputBytes === 0 ? STORED : packing.method;
    const options = {
      context: { limits, signal, millisecondsLeft: this.cipher ? undefined : millisecondsLeft },
      inputBytes,
      outputBytes: packing.mayWrap ? undefined : packing.size,
      saved: this.saved?.resume?.decoder,
      method,
      flags: packing.flags,
    };
    return openMethod(this.plain, options);
  }

  /** Replayed bytes are counted too, as a checkpoint without a decoder holds no CRC. */
  private count(chunk: Uint8Array | undefined): Uint8Array | undefined {
    if (!chunk) return undefined;
    const { size, mayWrap } = this.packing;
    this.decoded += chunk.length;
    if (size !== undefined && this.decoded > size && !mayWrap) {
      discard(this.shared.context, chunk.length);
      throw tooLong(size);
    }
    this.crc = crc32(chunk, this.crc);
    return chunk;
  }

  private async verify(): Promise<undefined> {
    await this.close();
    if (this.cipher) {
      while (await this.cipher.read());
      this.cipher.verify?.();
    }
    verifySizeAndCrc((await this.data.trailer?.()) ?? this.packing, this.decoded, this.crc);
    this.cipher?.proven?.();
    return undefined;
  }

  private explain(error: ArchiveError): ArchiveError {
    const stopsShort = error.code === 'truncated' && this.data.isComplete();
    const fault = stopsShort ? corrupt("an entry's data stops before its end", error) : error;
    return this.cipher?.explain?.(fault) ?? fault;
  }
}

export function tooLong(size: number): ArchiveError {
  return corrupt(`an entry holds more than the ${size} bytes that it declares`);
}

export function verifySizeAndCrc(expected: SizeAndCrc, size: number, crc32: number): void {
  const wrapped = expected.mayWrap && size % WRAP === (expected.size ?? 0) % WRAP;
  if (size !== expected.size && !wrapped) throw corrupt(`an entry declares ${expected.size} bytes but holds ${size}`);
  if (expected.crc32 === undefined || expected.crc32 === crc32) return;
  throw new ArchiveError(
    'checksum_mismatch',
    `The entry's CRC-32 is ${crc32Hex(crc32)}, but the zip says ${crc32Hex(expected.crc32)}. Ask the sender for a fresh copy.`,
  );
}
