import type { Decoder, SavedDecoder } from '../../codecs/codec.js';
import { openCodec, resumePoint } from '../../codecs/table.js';
import { ByteReader } from '../../core/byte-reader.js';
import { discard } from '../../core/discards.js';
import { ArchiveError, type ArchiveProblem, asError, asProblem } from '../../core/errors.js';
import type { Layout, ReadContext, Stream } from '../../core/format.js';
import { checkExpansion } from '../../core/limits.js';
import { type ByteSource, isWorthSeeking, streamRange } from '../../core/source.js';
import { isRestPadded, trailingData } from './end.js';
import { OuterLayer } from './outer-layer.js';

/** The `Layout.detail` of a compressed file. */
export interface StreamDetail {
  codec: string;
  modified?: string;
  sizeHint?: number;
  /** For a file that was compressed again: the layer around this one, whose content is this one's input. */
  outer?: StreamDetail;
  /** For a reader of one stretch of the stream: about how much it will read, which helps to choose a decoder. */
  span?: { inputBytes: number; outputBytes: number };
}

export type Origin = ByteSource | AsyncIterable<Uint8Array>;

export interface StreamState {
  /** The offset of the next byte of content. */
  offset: number;
  verifiedBytes: number;
  /** Content that was decoded and not yet used. */
  pending?: Uint8Array;
  /** What follows `pending`: more content, the end, or a fault. With none of these, the stream is replayed. */
  decoder?: SavedDecoder | undefined;
  ended?: boolean;
  /** With `ended`: only padding follows the data, in this layer and in those around it. */
  endsFile?: boolean;
  fault?: ArchiveProblem | undefined;
  /** The state of the layer around this one, at the decoder's `inputPosition`. */
  outer?: StreamState | undefined;
  /** How much of that layer's content has been counted as discarded, so that a replay is not counted again. */
  outerCounted?: number;
}

/** The content of a file that is plain or compressed as a whole, which can be saved and resumed at any byte. */
export class DecodedStream {
  /** Replaced by a seek. */
  bytes: ByteReader;
  readonly source: ByteSource | undefined;
  readonly detail: StreamDetail | undefined;
  /** The compressed bytes. */
  private input: ByteReader | undefined;
  private readonly context: ReadContext;
  private outer: OuterLayer<DecodedStream> | undefined;
  private outerCounted: number;
  private decoder: Decoder | undefined;
  private ended: boolean;
  private isOnlyPadded: boolean;
  private fault: ArchiveProblem | undefined;

  constructor(
    private readonly origin: Origin,
    layout: Pick<Layout, 'detail'>,
    context: ReadContext,
    private readonly from: StreamState = { offset: 0, verifiedBytes: 0 },
    private readonly isOuter = false,
  ) {
    this.source = 'readAt' in origin ? origin : undefined;
    this.detail = layout.detail as StreamDetail | undefined;
    // An outer layer is given the context of the inner one, whose limits are already shared out.
    this.context = isOuter ? context : withSharedDictionary(context, this.detail);
    this.ended = from.ended ?? false;
    this.isOnlyPadded = from.endsFile ?? false;
    this.fault = from.fault;
    this.outerCounted = from.outerCounted ?? from.outer?.offset ?? 0;
    if (!this.detail) {
      this.bytes = this.openInput(from.offset);
      return;
    }
    this.input = this.openInput(from.decoder?.inputPosition ?? 0, from.outer);
    this.bytes = new ByteReader(this.decode(this.detail), from.offset + (from.pending?.length ?? 0));
    if (from.pending) this.bytes.unread(from.pending);
  }

  /** How far into the file's own bytes it has come. */
  get position(): number {
    return this.ended && this.source ? this.source.size : (this.outer?.stream ?? this.input ?? this.bytes).position;
  }

  /** Once the content has been read to its end: whether nothing but padding follows it in the file. */
  get endsFile(): boolean {
    return !this.detail || this.isOnlyPadded;
  }

  /** How many bytes the layers around this one have given. */
  private get outerBytes(): number {
    const stream = this.outer?.stream;
    return stream ? stream.bytes.position + stream.outerBytes : 0;
  }

  /** How much content a checksum has covered, or all of it where there is none to wait for. */
  get verifiedBytes(): number {
    if (!this.detail || this.ended) return Number.POSITIVE_INFINITY;
    return Math.max(this.from.verifiedBytes, this.decoder?.verifiedBytes ?? 0);
  }

  /** Like the reader's `readSome`, but gives no bytes where the decoder gave none, so that a checkpoint can follow. */
  async take(most = Number.POSITIVE_INFINITY): Promise<Uint8Array | undefined> {
    this.context.signal?.throwIfAborted();
    const { bytes } = this;
    if (bytes.buffered === 0 && !(await bytes.fill())) return undefined;
    return bytes.buffered === 0 ? new Uint8Array(0) : bytes.readSome(most);
  }

  /** Moves a bounded way towards `offset`. False if the content ends before it. */
  async stepTowards(offset: number): Promise<boolean> {
    const { source, bytes } = this;
    const gap = offset - bytes.position;
    if (source && !this.detail && isWorthSeeking(source, gap - bytes.buffered)) {
      await bytes.close();
      this.bytes = new ByteReader(streamRange(source, offset, source.size), Math.min(offset, source.size));
      return offset <= source.size;
    }
    return (await this.take(gap)) !== undefined;
  }

  /** Up to `length` bytes, left unread. A fault in them is thrown only when a read gets there. */
  async lookAhead(length: number): Promise<Buffer> {
    const { bytes } = this;
    try {
      for (let missing = length - bytes.buffered; missing > 0 && (await bytes.fill()); )
        missing = length - bytes.buffered;
    } catch (error) {
      if (!(error instanceof ArchiveError)) throw error;
    }
    return bytes.peek(Math.min(length, bytes.buffered));
  }

  /** The output of every layer counts. A stream of unknown length is measured against as much as has been read. */
  checkExpansion(entries: number, bytes: number): void {
    checkExpansion(this.context.limits, entries, bytes + this.outerBytes, this.source?.size ?? this.position);
  }

  async save(): Promise<StreamState> {
    const { bytes, ended, fault, outerCounted } = this;
    const state = {
      offset: bytes.position,
      verifiedBytes: ended || !this.detail ? 0 : this.verifiedBytes,
      ...(outerCounted > 0 && { outerCounted }),
    };
    if (!this.detail) return state;
    if (ended || fault)
      return { ...state, pending: await bytes.peek(bytes.buffered), ended, endsFile: this.endsFile, fault };
    const decoder = this.decoder ? this.decoder.save?.() : this.from.decoder;
    if (!decoder) return state;
    const outer = this.decoder ? await this.outer?.saveAt(decoder.inputPosition) : this.from.outer;
    return { ...state, pending: await bytes.peek(bytes.buffered), decoder, ...(outer && { outer }) };
  }

  async close(): Promise<void> {
    await this.decoder?.close();
    await (this.input ?? this.bytes).close();
    await this.outer?.stream.close();
  }

  private openInput(start: number, outerState?: StreamState): ByteReader {
    const { origin, context } = this;
    const detail = this.detail?.outer;
    if (!detail) return new ByteReader('readAt' in origin ? streamRange(origin, start, origin.size) : origin, start);
    const outer = new OuterLayer(new DecodedStream(origin, { detail }, context, outerState, true), (offset) => {
      const fresh = Math.max(0, offset - this.outerCounted);
      this.outerCounted += fresh;
      discard(context, fresh);
    });
    this.outer = outer;
    return ByteReader.pulling(() => outer.read(), start);
  }

  private async *decode({ codec, sizeHint, span }: StreamDetail): AsyncGenerator<Uint8Array> {
    const { context, from } = this;
    if (this.fault) throw asError(this.fault);
    if (this.ended) return;
    const delivered = from.offset + (from.pending?.length ?? 0);
    const isNew = !from.decoder && delivered === 0;
    const saved = isNew ? undefined : await resumePoint(codec, from.decoder, { start: 0, delivered });
    // The input has not been read yet, so it is simply replaced if a replay needs it from its start.
    const input = this.input?.position === (saved?.inputPosition ?? 0) ? this.input : this.openInput(0);
    this.input = input;
    // An outer layer cannot tell from its own size how long the inner one will take.
    const savable = this.isOuter && context.millisecondsLeft !== undefined;
    const inputBytes = this.outer ? undefined : this.source?.size;
    try {
      const options = { context, inputBytes, sizeHint, saved, savable, ...span };
      const decoder = await openCodec(codec, input, options);
      this.decoder = decoder;
      for (let chunk = await decoder.read(); chunk; chunk = await decoder.read()) yield chunk;
      const isPadded = await isRestPadded(input);
      if (!isPadded) context.warn(trailingData(`${codec} data`));
      // The outer layer's checksum is at its end.
      if (this.outer) while (await input.readSome());
      this.isOnlyPadded = isPadded && (this.outer?.stream.endsFile ?? true);
    } catch (error) {
      if (error instanceof ArchiveError) this.fault = asProblem(error);
      throw error;
    }
    this.ended = true;
  }
}

/** The stream of a file that is plain or compressed as a whole. Work cannot start in the middle of two layers. */
export function wholeStream(source: ByteSource, layout: Layout, content: Stream['content']): Stream | undefined {
  const { codec, outer } = (layout.detail ?? {}) as Partial<StreamDetail>;
  if (outer) return undefined;
  return {
    codec,
    length: source.size,
    open: async () => ({ bytes: source, offsetInSource: 0 }),
    content,
    isWholeFile: true,
  };
}

/** The decoders of all layers are in memory at once, so each gets an equal share of the limit on a dictionary. */
export function withSharedDictionary(context: ReadContext, detail: StreamDetail | undefined): ReadContext {
  if (!detail?.outer) return context;
  const maxDictionaryBytes = Math.floor(context.limits.maxDictionaryBytes / codecsOf(detail).length);
  return { ...context, limits: { ...context.limits, maxDictionaryBytes } };
}

/** From the outermost layer in. */
export function codecsOf({ codec, outer }: StreamDetail): string[] {
  return outer ? [...codecsOf(outer), codec] : [codec];
}
