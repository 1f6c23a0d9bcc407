import type { ByteReader } from '../../core/byte-reader.js';

const LAYER_CHUNK_BYTES = 1 << 20;
/** More than the largest block of any codec. */
const HISTORY_BYTES = 12 << 20;

/** What a saved layer has that this file needs. */
interface LayerState {
  offset: number;
  verifiedBytes: number;
  pending?: Uint8Array;
}

interface Layer {
  bytes: ByteReader;
  take(most: number): Promise<Uint8Array | undefined>;
  checkExpansion(entries: number, bytes: number): void;
  save(): Promise<LayerState>;
}

/** Feeds one layer's content to the decoder of the layer inside it. */
export class OuterLayer<Stream extends Layer> {
  /** The latest chunks. The inner decoder may be saved at a place before its last read, such as its block's start. */
  private readonly history: Uint8Array[] = [];
  private historyBytes = 0;

  /** `onReached` is told how far the layer's content has been read. */
  constructor(
    readonly stream: Stream,
    private readonly onReached: (offset: number) => void,
  ) {}

  async read(): Promise<Uint8Array | undefined> {
    const { stream, history } = this;
    const chunk = await stream.take(LAYER_CHUNK_BYTES);
    // This is checked here because the inner layer may consume any amount and give nothing.
    stream.checkExpansion(0, stream.bytes.position);
    this.onReached(stream.bytes.position);
    if (!chunk?.length) return chunk;
    history.push(chunk);
    this.historyBytes += chunk.length;
    while (this.historyBytes > HISTORY_BYTES) this.historyBytes -= history.shift()?.length ?? 0;
    return chunk;
  }

  /** The state from which the content goes on at `offset`. If that is too far back, the layer is replayed. */
  async saveAt(offset: number): Promise<LayerState> {
    const back = this.stream.bytes.position - offset;
    const state = back <= this.historyBytes && offset > 0 ? await this.stream.save() : undefined;
    if (!state?.pending) return { offset, verifiedBytes: 0 };
    const unused = Buffer.concat(this.history).subarray(this.historyBytes - back);
    return { ...state, offset, pending: Buffer.concat([unused, state.pending]) };
  }
}
