// Tells what a compressed file holds by decoding its first bytes: a tar, another layer of compression, or a lone file.

import type { Decoder } from '../codecs/codec.js';
import { COMPRESSIONS, isChecksummed, nameOfContent, openCodec, tarFormatOf } from '../codecs/table.js';
import { ByteReader, isAllZero } from '../core/byte-reader.js';
import { discard } from '../core/discards.js';
import { ArchiveError } from '../core/errors.js';
import type { Layout } from '../core/format.js';
import { DEEPEST_BYTES, type Probe } from '../core/probe.js';
import { codecsOf, type StreamDetail, withSharedDictionary } from '../formats/shared/decoded-stream.js';
import { BLOCK, PLAIN_TAR, startsLikeTar } from '../formats/tar/block.js';

const PIECE_BYTES = 1 << 20;
const MOST_LAYERS = 4;
/** Kinds of file that are gzip by definition, so that their names do not promise anything else. */
const COMPRESSED_KINDS =
  /\.(als|apk|bam|bcf|crate|csi|dia|emz|gnumeric|mgz|nbt|rda|rdata|rds|svgz|tbi|unitypackage|wmz)$/i;
/** An empty tar is zeros, up to the end of its first record. GNU tar's records have 10 KiB unless it is told otherwise. */
const EMPTY_TAR = { usualSizes: [1024, 10_240], mostBytes: 4 << 20 };

/** The first bytes of content, and the fault that came after them, if any. */
interface Start {
  bytes: Buffer;
  fault?: ArchiveError;
  /** The output of all layers. */
  decodedBytes: number;
}

export async function recogniseCompressed(probe: Probe): Promise<Layout | undefined> {
  const compression = COMPRESSIONS.find(({ matches }) => matches(probe.head));
  if (!compression) return undefined;
  const outermost = { codec: compression.codec, ...compression.describe?.(probe.head, probe.tail) };
  const [detail, { bytes, fault, decodedBytes }] = await peelLayers(probe, outermost);
  if (startsLikeTar(bytes) || (!fault && isEmptyTar(bytes, probe.context.name))) {
    return { reader: 'tar', format: tarFormatOf(compression), detail };
  }
  const isInDoubt = !detail.outer && compression.matches(probe.head) === 'maybe';
  // No reader will come to count these bytes, and an archive may hold thousands of such files.
  if (fault) discard(probe.context, decodedBytes);
  if (isInDoubt && (fault || bytes.length === 0)) return undefined;
  if (fault) throw fault;
  return { reader: 'single', format: compression.suffixes[0], detail };
}

export async function recogniseEmptyTar({ source, head, tail, context }: Probe): Promise<Layout | undefined> {
  if (!isAllZero(head) || !isAllZero(tail)) return undefined;
  const all = source.size > head.length ? await source.readAt(0, Math.min(source.size, EMPTY_TAR.mostBytes + 1)) : head;
  return isEmptyTar(all, context.name) ? PLAIN_TAR : undefined;
}

/** Content cannot tell an empty tar from a file of zeros, so the name decides. Without a suffix, the size does. */
function isEmptyTar(content: Uint8Array, name: string): boolean {
  const { length } = content;
  if (length < 2 * BLOCK || length > EMPTY_TAR.mostBytes || length % BLOCK !== 0 || !isAllZero(content)) return false;
  return name.includes('.') ? /\.tar$/i.test(nameOfContent(name)) : EMPTY_TAR.usualSizes.includes(length);
}

/**
 * Decodes further layers of compression, as when Firehose gzips records that are gzipped already. None is peeled if
 * the output's name says that it is compressed: `data.tgz.gz` gives `data.tgz`.
 */
async function peelLayers(probe: Probe, outermost: StreamDetail): Promise<[StreamDetail, Start]> {
  let [detail, start] = [outermost, await decodeStart(probe, outermost)];
  const name = nameOfContent(probe.context.name);
  if (nameOfContent(name) !== name || COMPRESSED_KINDS.test(name)) return [detail, start];
  for (let layers = 1; !startsLikeTar(start.bytes); layers++) {
    const { bytes } = start;
    const codec = COMPRESSIONS.find(({ matches }) => matches(bytes) === true)?.codec;
    if (!codec) break;
    const inner = { codec, modified: detail.modified, outer: detail };
    const innerStart = await decodeStart(probe, inner);
    // The codecs without checksums have short magic numbers, which other data can begin with by chance.
    if (innerStart.fault && !isChecksummed(codec, bytes) && !startsLikeTar(innerStart.bytes)) break;
    if (layers === MOST_LAYERS) {
      const message = `The file is compressed more than ${MOST_LAYERS} times over. Ask the sender to compress it once.`;
      throw new ArchiveError('limit_exceeded', message);
    }
    [detail, start] = [inner, innerStart];
  }
  return [detail, start];
}

/** Decodes a tar header's worth of content, or more while it may be an empty tar. */
async function decodeStart(probe: Probe, detail: StreamDetail): Promise<Start> {
  const { limits, signal } = withSharedDictionary(probe.context, detail);
  const decoders: Decoder[] = [];
  const readers = [new ByteReader(prefixOf(probe))];
  const chunks: Uint8Array[] = [];
  const start = (): Start => ({
    bytes: Buffer.concat(chunks),
    decodedBytes: readers.slice(1).reduce((sum, { position, buffered }) => sum + position + buffered, 0),
  });
  try {
    let content = readers[0] as ByteReader;
    for (const codec of codecsOf(detail)) {
      // A decoder that can be saved reads nothing ahead.
      const decoder = await openCodec(codec, content, { context: { limits, signal }, savable: true });
      const output: ByteReader = ByteReader.pulling(async () =>
        output.position < DEEPEST_BYTES ? decoder.read() : undefined,
      );
      decoders.push(decoder);
      readers.push(output);
      content = output;
    }
    for (let isZeros = true; content.position < (isZeros ? EMPTY_TAR.mostBytes + 1 : BLOCK); ) {
      const chunk = await content.readSome();
      if (!chunk) break;
      chunks.push(chunk);
      isZeros &&= isAllZero(chunk);
    }
    return start();
  } catch (error) {
    if (!(error instanceof ArchiveError)) throw error;
    const isCutByUs = error.code === 'truncated' && readers.some(({ position }) => position >= DEEPEST_BYTES);
    return { ...start(), ...(!isCutByUs && { fault: error }) };
  } finally {
    for (const decoder of decoders.reverse()) await decoder.close();
  }
}

async function* prefixOf({ source, head }: Probe): AsyncGenerator<Uint8Array> {
  yield head;
  for (let offset = head.length; offset < Math.min(source.size, DEEPEST_BYTES); offset += PIECE_BYTES) {
    yield await source.readAt(offset, Math.min(PIECE_BYTES, source.size - offset));
  }
}
