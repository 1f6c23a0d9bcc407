import { isChecksummed } from '../codecs/table.js';
import { asBuffer, type ByteReader } from '../core/byte-reader.js';
import { ArchiveError } from '../core/errors.js';
import type { Format, Layout, ReadContext } from '../core/format.js';
import { HEAD_BYTES, type Probe, probeSource, probeStream, type Recogniser } from '../core/probe.js';
import type { ByteSource } from '../core/source.js';
import { codecsOf, type StreamDetail } from '../formats/shared/decoded-stream.js';
import { hasChecksums, loadReader, recogniseBySignature } from '../formats/table.js';
import { recogniseDamagedTar, recogniseTar } from '../formats/tar/block.js';
import { nameOfWhole } from '../sources/volume-names.js';
import { recogniseCompressed, recogniseEmptyTar } from './compressed.js';
import { recogniseAnyZip, recogniseEmbedded, recogniseSelfExtractor, refuseContainer } from './embedded.js';
import type { PiecesDetail } from './pieces.js';

/** In the order in which they are asked. What a file starts with counts first, because a tar may end in a zip. */
const RECOGNISERS: readonly Recogniser[] = [
  recogniseTar,
  recogniseEmptyTar,
  refuseContainer,
  recogniseCompressed,
  recogniseBySignature,
  recogniseDamagedTar,
  recogniseSelfExtractor,
  recogniseAnyZip,
  recogniseEmbedded,
];

/** Tells the format from the content alone. */
export async function detect(source: ByteSource, context: ReadContext): Promise<Layout> {
  if (nameOfWhole(context.name) === undefined) return detectWhole(source, context);
  return (await import('./pieces.js')).detectPieces(source, context, detectWhole);
}

/** The format that reads what `detect` found. */
export async function loadFormat(layout: Layout): Promise<Format> {
  return layout.reader === 'pieces' ? (await import('./pieces.js')).format : loadReader(layout);
}

/** For a file that was cut into pieces, the layout of that file. Any other layout is its own whole. */
export function layoutOfWhole(layout: Layout): Layout {
  return layout.reader === 'pieces' ? (layout.detail as PiecesDetail).whole : layout;
}

/**
 * Whether the archive's own checksums cover its content, so that volumes of two different sets would not pass for
 * one archive. `first` is the file that `detect` was given.
 */
export async function checksumsCoverAll(first: ByteSource, layout: Layout): Promise<boolean> {
  const whole = layoutOfWhole(layout);
  const detail = whole.detail as StreamDetail | undefined;
  const [codec] = detail?.codec ? codecsOf(detail) : [];
  if (!codec) return hasChecksums(whole);
  return isChecksummed(codec, asBuffer(await first.readAt(0, Math.min(HEAD_BYTES, first.size))));
}

async function detectWhole(source: ByteSource, context: ReadContext): Promise<Layout> {
  context.signal?.throwIfAborted();
  return recogniseAny(await probeSource(source, context), 'Check that the right file was sent.');
}

/** Tells the format of a stream from its start, and leaves it unread. */
export async function detectStream(bytes: ByteReader, context: ReadContext): Promise<Layout> {
  const advice = 'If it is a zip behind other data, such as a self-extracting one, it needs a source that can seek.';
  return recogniseAny(await probeStream(bytes, context), advice);
}

async function recogniseAny(probe: Probe, advice: string): Promise<Layout> {
  for (const recognise of RECOGNISERS) {
    const layout = await recognise(probe);
    if (layout) return layout;
  }
  const why = probe.source.size === 0 ? 'is empty' : 'is not in any archive or compression format that Uncrate reads';
  throw new ArchiveError('not_an_archive', `The file ${why}. ${advice}`);
}
