import { openCodec } from '../../codecs/table.js';
import { ByteReader } from '../../core/byte-reader.js';
import { discard } from '../../core/discards.js';
import { ArchiveError, damaged } from '../../core/errors.js';
import type { ReadContext } from '../../core/format.js';
import type { RangeReader } from '../../sources/range-reader.js';
import { StreamFeed } from '../../wasm-7zip/stream-feed.js';
import { Units } from '../../wasm-7zip/units.js';
import type { Content } from '../shared/driver.js';
import { type Folder, rangeOf, recipeOf, sizeOf, splitCodec } from './folder.js';
import { packaging } from './packaging.js';

/** A folder's output, as far as it has been read. */
interface Cursor {
  folder: Folder;
  size: number;
  content: Content;
  position: number;
  held: Uint8Array | undefined;
  failure?: ArchiveError;
}

const isStored = (folder: Folder): boolean => recipeOf(folder).coders.every(({ id }) => id === '00');

/** Gives stretches of the output of folders, in ascending order, and decodes each folder once. */
export class FolderDecoder {
  private readonly units: Units<Folder>;
  private cursor: Cursor | undefined;
  /** What the current folder has open, if it is not one of the units. */
  private readonly closers: { close(): Promise<void> }[] = [];

  constructor(
    folders: Folder[],
    private readonly input: RangeReader,
    private readonly context: ReadContext,
  ) {
    const for7Zip = folders.filter((folder) => !isStored(folder) && !splitCodec(folder));
    this.units = new Units(packaging, for7Zip, input, context);
  }

  async open(folder: Folder, start: number, end: number): Promise<Content> {
    if (this.cursor?.folder !== folder) {
      if (isStored(folder)) return this.input.stored([[folder.at, Math.min(end, rangeOf(folder)[1])]], start);
      discard(this.context, this.cursor?.held?.length ?? 0);
      this.cursor = undefined;
      await this.closeCurrent();
      const content = await this.decode(folder, start);
      this.cursor = { folder, size: sizeOf(folder), content, position: content.startsAt ?? 0, held: undefined };
    }
    const { cursor } = this;
    return { read: () => readStretch(cursor, start, end, this.context) };
  }

  readonly close = async (): Promise<void> => {
    await this.closeCurrent();
    await this.units.close();
  };

  private async closeCurrent(): Promise<void> {
    for (const closer of this.closers.splice(0)) await closer.close();
  }

  private async decode(folder: Folder, from: number): Promise<Content> {
    const split = splitCodec(folder);
    if (!split) return this.units.open(folder, from);
    const { context } = this;
    const range = rangeOf(folder);
    const options = { context, inputBytes: range[1], outputBytes: split.size };
    const decoder = await openCodec(split.codec, new ByteReader(this.input.stream([range])), options);
    this.closers.push(decoder);
    if (!split.filter) return decoder;
    const feed = new StreamFeed(chunksOf(decoder));
    const filter = new Units(packaging, [split.filter], feed, context);
    this.closers.push(filter);
    const filtered = await filter.open(split.filter);
    // The filter only sees its input end early. The codec knows why.
    const blame = (error: unknown): Promise<never> =>
      Promise.reject(error instanceof ArchiveError ? (feed.fault ?? error) : error);
    return { read: () => filtered.read().catch(blame) };
  }
}

async function* chunksOf(content: Content): AsyncGenerator<Uint8Array> {
  for (let chunk = await content.read(); chunk; chunk = await content.read()) yield chunk;
}

async function readStretch(
  cursor: Cursor,
  start: number,
  end: number,
  context: ReadContext,
): Promise<Uint8Array | undefined> {
  if (cursor.failure) throw cursor.failure;
  // The stretch that ends the folder also waits for the decoder's verdict.
  if (cursor.position >= end && end < cursor.size) return undefined;
  try {
    const chunk = cursor.held ?? (await cursor.content.read());
    const reach = cursor.position + (chunk?.length ?? 0);
    if (chunk ? reach > cursor.size : reach < cursor.size) {
      discard(context, chunk?.length ?? 0);
      throw damaged('7z', 'a block is not of its declared size');
    }
    if (!chunk) {
      cursor.content = { read: async () => undefined };
      return undefined;
    }
    const [from, to] = [Math.max(0, start - cursor.position), Math.min(chunk.length, end - cursor.position)];
    cursor.held = to < chunk.length ? chunk.subarray(to) : undefined;
    cursor.position += to;
    discard(context, Math.min(from, to));
    return chunk.subarray(from, to);
  } catch (error) {
    if (error instanceof ArchiveError) cursor.failure = error;
    throw error;
  }
}
