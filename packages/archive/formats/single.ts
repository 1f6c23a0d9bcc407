import { nameOfContent } from '../codecs/table.js';
import { discard } from '../core/discards.js';
import type { EntryInfo, EntryReader, Format, Layout, OpenEntry, ReadContext } from '../core/format.js';
import type { ByteSource } from '../core/source.js';
import { NameDecoder } from '../names/decoder.js';
import {
  DecodedStream,
  type Origin,
  type StreamDetail,
  type StreamState,
  wholeStream,
} from './shared/decoded-stream.js';

interface Checkpoint {
  stream: StreamState;
  /** `reading` carries on inside the file; after `passed`, what is left is only verified. */
  phase: 'new' | 'reading' | 'passed';
}

/** One compressed file that is not a tar. */
export const format: Format = {
  read: async (source, layout, context, { checkpoint }) =>
    new SingleReader(source, layout, context, checkpoint as Checkpoint | undefined),
  readStream: async (chunks, layout, context) => new SingleReader(chunks, layout, context),
  locate: async (source, layout, context) =>
    wholeStream(source, layout, { entry: describe(source, layout.detail as StreamDetail, context) }),
};

class SingleReader implements EntryReader {
  private readonly stream: DecodedStream;
  private phase: Checkpoint['phase'];
  private given: boolean;

  constructor(
    origin: Origin,
    layout: Layout,
    private readonly context: ReadContext,
    saved?: Checkpoint,
  ) {
    this.stream = new DecodedStream(origin, layout, context, saved?.stream);
    this.phase = saved?.phase ?? 'new';
    this.given = this.phase === 'passed';
  }

  get position(): number {
    return this.stream.position;
  }

  async next(): Promise<OpenEntry | undefined> {
    while (await this.advance());
    if (this.given) {
      if (this.stream.endsFile) this.context.reachedEnd?.();
      return undefined;
    }
    this.given = true;
    if (this.phase === 'new') this.phase = 'passed';
    const { source, detail, bytes } = this.stream;
    return { info: describe(source, detail, this.context), resumedAt: bytes.position, read: () => this.read() };
  }

  async advance(): Promise<boolean> {
    if (!this.given) return false;
    this.phase = 'passed';
    const chunk = await this.take();
    discard(this.context, chunk?.length ?? 0);
    return chunk !== undefined;
  }

  async checkpoint(): Promise<Checkpoint> {
    return { stream: await this.stream.save(), phase: this.phase };
  }

  close(): Promise<void> {
    return this.stream.close();
  }

  private async read(): Promise<Uint8Array | undefined> {
    this.phase = 'passed';
    const chunk = await this.take();
    if (chunk) this.phase = 'reading';
    return chunk;
  }

  private async take(): Promise<Uint8Array | undefined> {
    this.stream.checkExpansion(1, this.stream.bytes.position);
    const chunk = await this.stream.take();
    this.stream.checkExpansion(1, this.stream.bytes.position);
    return chunk;
  }
}

/** The name in a gzip header is not used: gzip itself ignores it, and it is often that of a temporary file. */
function describe(source: ByteSource | undefined, detail: StreamDetail | undefined, context: ReadContext): EntryInfo {
  const name = nameOfContent(context.name);
  const { path, problem } = new NameDecoder(context).pathOf(name, name, false);
  return {
    index: 0,
    path: path || 'data',
    type: 'file',
    ...(source && { compressedSize: source.size }),
    ...(detail && { method: detail.codec }),
    ...(detail?.modified && { modified: detail.modified }),
    ...(problem && { problem }),
  };
}
