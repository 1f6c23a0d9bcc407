// Any file cut into NAME.001, NAME.002 and so on, or from NAME.000. Nothing in a piece says how many there are.

import { COMPRESSIONS } from '../codecs/table.js';
import { ArchiveError } from '../core/errors.js';
import type { EntryReader, Format, Layout, ReadContext } from '../core/format.js';
import type { ByteSource } from '../core/source.js';
import { loadReader } from '../formats/table.js';
import { joinSources, missingVolume, requireVolume } from '../sources/join.js';
import { nameOfWhole, pieceName } from '../sources/volume-names.js';
import { isLaterVolume } from './later-volumes.js';

export interface PiecesDetail {
  count: number;
  whole: Layout;
}

type Detect = (source: ByteSource, context: ReadContext) => Promise<Layout>;

/** How long a stream is decoded to learn whether it ends in the pieces that are there. */
const TRIAL_MILLISECONDS = 20_000;

const contextOfWhole = (context: ReadContext): ReadContext => ({
  ...context,
  name: nameOfWhole(context.name) ?? context.name,
});

export async function detectPieces(first: ByteSource, context: ReadContext, detectWhole: Detect): Promise<Layout> {
  const pieces: ByteSource[] = [];
  for (let piece: ByteSource | undefined = first; piece; ) {
    pieces.push(piece);
    piece = await context.openVolume(pieceName(context.name, pieces.length));
  }
  if (await isFollowedByWhole(pieces, context)) {
    const alone = await detectJoined([first], context, detectWhole).catch((error: unknown) => {
      if (!(error instanceof ArchiveError)) throw error;
    });
    if (alone) return alone;
  }
  return detectJoined(pieces, context, detectWhole);
}

/** After `x.000`, an `x.001` that is an archive of its own gets its own job, and should not be read twice. */
async function isFollowedByWhole([first, second]: ByteSource[], { name }: ReadContext): Promise<boolean> {
  if (!second || !/\.0+$/.test(name)) return false;
  return !(await isLaterVolume(pieceName(name, 1), second, { openVolume: async () => first }));
}

async function detectJoined(pieces: ByteSource[], context: ReadContext, detectWhole: Detect): Promise<Layout> {
  const source = joinSources(pieces);
  // A piece that is shorter than the one before is the last.
  const mayGoOn = (pieces.at(-1)?.size ?? 0) >= (pieces.at(-2)?.size ?? 0);
  try {
    const whole = await detectWhole(source, contextOfWhole(context));
    if (!mayGoOn || (await isComplete(source, whole, contextOfWhole(context)))) {
      return { reader: 'pieces', format: whole.format, detail: { count: pieces.length, whole } satisfies PiecesDetail };
    }
  } catch (error) {
    if (!mayGoOn || !isTruncation(error)) throw error;
  }
  throw missingVolume(pieceName(context.name, pieces.length));
}

function isTruncation(error: unknown): boolean {
  return error instanceof ArchiveError && error.code === 'truncated';
}

/** A lone compressed file whose codec does not mark its end looks whole wherever it is cut. */
function lacksEndMark({ format }: Layout): boolean {
  return COMPRESSIONS.some((compression) => compression.lacksEndMark && compression.suffixes[0] === format);
}

/**
 * Whether the pieces hold the whole archive. A sound directory shows that. Without one the archive is read through,
 * once, and if that takes too long, another piece is expected.
 */
async function isComplete(source: ByteSource, layout: Layout, context: ReadContext): Promise<boolean> {
  if (lacksEndMark(layout)) return false;
  const deadline =
    Date.now() + Math.min(TRIAL_MILLISECONDS, (context.millisecondsLeft?.() ?? Number.POSITIVE_INFINITY) / 2);
  const format = await loadReader(layout);
  let reader: EntryReader | undefined;
  // Only this warning shows that a tar was cut between two entries.
  let hasEnd = true;
  const warn: ReadContext['warn'] = ({ code }) => {
    if (code === 'missing_end_marker') hasEnd = false;
  };
  // The trial has a time limit, and what it decodes is counted when the archive is read.
  const trial = { ...context, warn, reachedEnd: undefined, onDiscarded: undefined };
  try {
    if (await format.list?.(source, layout, trial)) return true;
    reader = await format.read(source, layout, { ...trial, millisecondsLeft: undefined }, {});
    while (Date.now() < deadline) if (!(await reader.advance?.()) && !(await reader.next())) return hasEnd;
    return false;
  } catch (error) {
    if (!(error instanceof ArchiveError)) throw error;
    // Any other fault is not caused by a missing piece. It is reported when the archive is extracted.
    return !isTruncation(error);
  } finally {
    await reader?.close();
  }
}

async function openWhole(
  first: ByteSource,
  layout: Layout,
  context: ReadContext,
): Promise<[Format, ByteSource, Layout]> {
  const { count, whole } = layout.detail as PiecesDetail;
  const pieces = [first];
  while (pieces.length < count) pieces.push(await requireVolume(pieceName(context.name, pieces.length), context));
  return [await loadReader(whole), joinSources(pieces), whole];
}

/** Reads the joined pieces with the format of the whole. */
export const format: Format = {
  async list(first, layout, context) {
    const [inner, source, whole] = await openWhole(first, layout, context);
    return inner.list?.(source, whole, contextOfWhole(context));
  },

  async locate(first, layout, context, entry) {
    const [inner, source, whole] = await openWhole(first, layout, context);
    const stream = await inner.locate?.(source, whole, contextOfWhole(context), entry);
    return stream && { ...stream, open: async () => ({ bytes: (await stream.open()).bytes }) };
  },

  async read(first, layout, context, request) {
    const [inner, source, whole] = await openWhole(first, layout, context);
    const reader = await inner.read(source, whole, contextOfWhole(context), request);
    return {
      async next() {
        const entry = await reader.next();
        // The offset counts in the joined pieces, and the caller has only the first.
        if (entry) entry.offsetInSource = undefined;
        return entry;
      },
      advance: reader.advance?.bind(reader),
      checkpoint: () => reader.checkpoint(),
      close: () => reader.close(),
      /** Scaled to the piece that was opened. */
      get position() {
        return Math.floor((reader.position / source.size) * first.size);
      },
    };
  },
};
