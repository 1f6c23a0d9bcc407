// Reads the content of a split stream from any offset, by starting a decoder at the last place before it.
import type { SavedDecoder } from '../codecs/codec.js';
import type { StreamSummary } from '../codecs/splitter.js';
import { damaged, truncated } from '../core/errors.js';
import type { ReadContext } from '../core/format.js';
import { type ByteSource, readExactly, streamRange } from '../core/source.js';
import { DecodedStream, type StreamDetail, type StreamState } from '../formats/shared/decoded-stream.js';

/** A place without its decoder's state, which is large and is stored on its own. */
export interface Mark {
  piece: number;
  /** Its offset in the content, and in the stream's own bytes. */
  offset: number;
  input: number;
}

export interface StreamMap extends StreamSummary {
  /** Stored content has none, since reading can start at any offset. */
  places: Mark[];
}

export interface MappedStream {
  codec: string | undefined;
  map: StreamMap;
  context: ReadContext;
  bytes(): Promise<ByteSource>;
  decoderAt(place: Mark): Promise<SavedDecoder | undefined>;
}

const LATE_READ_BYTES = { first: 64 << 10, most: 4 << 20 };

/** The index of the last item that starts at or before `offset`, or -1. */
export function indexAt(sorted: readonly { offset: number }[], offset: number): number {
  let [low, high] = [-1, sorted.length];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if ((sorted[middle]?.offset as number) <= offset) low = middle;
    else high = middle;
  }
  return low;
}

export class PlacedContent {
  private stream: DecodedStream | undefined;
  /** The piece in which this reader began. */
  private firstPlace: number | undefined;

  /** `until` is the offset up to which the content will be read. Nothing beyond it is fetched ahead. */
  constructor(
    private readonly mapped: MappedStream,
    private readonly until: number,
    private saved?: StreamState,
  ) {}

  /** Moves a bounded way towards `offset`. Gives false once it is there. */
  async stepTowards(offset: number): Promise<boolean> {
    const { places } = this.mapped.map;
    const position = this.stream?.bytes.position ?? this.saved?.offset;
    const skipsPiece = position !== undefined && indexAt(places, offset) > indexAt(places, position) + 1;
    if (position === undefined || position > offset || skipsPiece) await this.open(await this.startBefore(offset));
    else if (!this.stream && this.saved) await this.open(this.saved);
    const stream = this.opened();
    if (stream.bytes.position === offset) return false;
    if (!(await stream.stepTowards(offset))) throw truncated("a file's data");
    return true;
  }

  take(most: number): Promise<Uint8Array | undefined> {
    return this.opened().take(most);
  }

  read(length: number): Promise<Buffer> {
    return this.opened().bytes.read(length, "a file's data");
  }

  /** Called at a place or at the content's end. It makes the decoder check the block or the stream that ends there. */
  async verifyUpToHere(): Promise<void> {
    const { codec, map } = this.mapped;
    const { bytes } = this.opened();
    if (!codec) return;
    const hasMore = (await bytes.peek(1)).length > 0;
    if (hasMore !== bytes.position < map.size) throw damaged(codec, `it does not hold the ${map.size} bytes expected`);
  }

  /** Once a later place has been reached, nothing need be saved: the next reader starts from there. */
  async save(): Promise<StreamState | undefined> {
    const { stream } = this;
    if (!stream) return this.saved;
    return indexAt(this.mapped.map.places, stream.bytes.position) === this.firstPlace ? stream.save() : undefined;
  }

  async close(): Promise<void> {
    await this.stream?.close();
  }

  private opened(): DecodedStream {
    if (!this.stream) throw new Error('The content was read before it was opened.');
    return this.stream;
  }

  private async startBefore(offset: number): Promise<StreamState> {
    const { map, decoderAt } = this.mapped;
    const place = map.places[indexAt(map.places, offset)];
    return { offset: place?.offset ?? offset, verifiedBytes: 0, decoder: place && (await decoderAt(place)) };
  }

  private async open(from: StreamState): Promise<void> {
    const { codec, map, context, bytes } = this.mapped;
    await this.close();
    const source = await bytes();
    const index = indexAt(map.places, from.offset);
    // A decoder is chosen for one piece, because a hand-off in a later one needs no saved decoder.
    const pieceEnd = map.places[index + 1]?.offset ?? map.size;
    const inputBytes = this.inputAt(pieceEnd, source) - this.inputAt(from.offset, source);
    const span = { inputBytes, outputBytes: pieceEnd - from.offset };
    const detail: StreamDetail | undefined = codec ? { codec, span } : undefined;
    this.stream = new DecodedStream(fetchingUpTo(source, this.inputAt(this.until, source)), { detail }, context, from);
    this.firstPlace ??= index;
    this.saved = undefined;
  }

  /** About where in the stream's own bytes the content reaches `offset`. */
  private inputAt(offset: number, source: ByteSource): number {
    const { places, size } = this.mapped.map;
    const index = indexAt(places, offset);
    const [before, after = { offset: size, input: source.size }] = [places[index], places[index + 1]];
    if (!before) return offset;
    const share = (offset - before.offset) / Math.max(1, after.offset - before.offset);
    return Math.ceil(before.input + share * (after.input - before.input));
  }
}

/** A source whose streams read ahead only as far as `end`. Bytes after that are fetched when they are asked for. */
function fetchingUpTo(source: ByteSource, end: number): ByteSource {
  return {
    size: source.size,
    seekBytes: source.seekBytes,
    readAt: (offset, length) => source.readAt(offset, length),
    async *stream(start, stop) {
      yield* streamRange(source, start, Math.min(stop, end));
      for (let at = Math.max(start, end), length = LATE_READ_BYTES.first; at < stop; ) {
        yield await readExactly(source, at, Math.min(length, stop - at));
        at += length;
        length = Math.min(length * 2, LATE_READ_BYTES.most);
      }
    },
  };
}
