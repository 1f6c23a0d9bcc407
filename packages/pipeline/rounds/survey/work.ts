// A survey task looks at a run of pieces of the archive's big streams, and notes where work can start in them.
import { ArchiveError, CannotSplit, type SplitStream } from '../../../archive/index.js';
import type { PlanFile, PlannedStream } from '../../jobs/plan-files.js';
import type { Hop, HopEnd } from '../../tasks/hop.js';
import { runStep, type Step } from '../../tasks/steps.js';
import type { ArchiveTask } from '../reading/archive-task.js';

/** How far the survey of one piece has come. A task's checkpoint is a list of these. */
interface PieceState {
  saved?: unknown;
  isDone?: boolean;
  bytes: number;
  position: number;
}

/** The next compressed piece starts when this share of the last is done, so that both do not wait for the network at once. */
const NEARLY_DONE = 0.6;

type OpenPiece = Pick<PlannedStream, 'entry'> & { split: SplitStream; piece: number; state: PieceState };
type StreamPiece = [stream: PlannedStream, piece: number];

/** The tasks share the pieces of all streams evenly. */
function piecesOf({ streams = [] }: PlanFile, task: number, tasks: number): StreamPiece[] {
  const all = streams.flatMap((stream) =>
    Array.from({ length: stream.state.survey ? stream.state.pieces : 0 }, (_, piece): StreamPiece => [stream, piece]),
  );
  return all.slice(Math.floor((task * all.length) / tasks), Math.floor(((task + 1) * all.length) / tasks));
}

export async function surveyPieces(task: ArchiveTask): Promise<HopEnd> {
  const { hop, plan } = task;
  const pieces = piecesOf(plan, hop.task, hop.job.tasks.length);
  const states = (hop.checkpoint ?? pieces.map(() => ({ bytes: 0, position: 0 }))) as PieceState[];
  const streams = new Map<PlannedStream, SplitStream>();
  const givenUp = new Set<PlannedStream>();
  const running = new Set<Promise<unknown>>();
  let failure: { error: unknown } | undefined;
  let hasBegun = false;
  for (const [at, [planned, piece]] of pieces.entries()) {
    const state = states[at] as PieceState;
    if (state.isDone) continue;
    const split = streams.get(planned) ?? (await task.streamOf(planned.entry));
    streams.set(planned, split);
    while (running.size >= split.piecesAtOnce) await Promise.race(running);
    if (failure || (hasBegun && !hop.hasTime())) break;
    state.isDone = givenUp.has(planned);
    if (state.isDone) continue;
    hasBegun = true;
    await new Promise<void>((goOn) => {
      const onShare = (share: number): void => void ((share >= NEARLY_DONE || !split.stream.codec) && goOn());
      const step = surveyPiece(hop, { split, piece, state, entry: planned.entry }, onShare);
      const surveying: Promise<unknown> = runStep(step, hop.hasTime)
        .catch((error: unknown) => {
          const why = whyUnsplit(error);
          if (why === undefined) {
            failure ??= { error };
            return;
          }
          hop.results.add({ unsplit: { stream: planned.state.name, why } });
          givenUp.add(planned);
          state.isDone = true;
        })
        .finally(() => running.delete(surveying) && goOn());
      running.add(surveying);
    });
  }
  await Promise.all(running);
  if (failure) throw failure.error;
  return states.every(({ isDone }) => isDone) ? { end: 'done' } : { end: 'paused', checkpoint: states };
}

/** Damage is left to a task that reads the stream in order, and reports it with all that came before it. */
function whyUnsplit(error: unknown): string | undefined {
  if (error instanceof CannotSplit) return error.message;
  return error instanceof ArchiveError ? `it cannot be decoded (${error.message})` : undefined;
}

/** Keeps `state` and the hop's progress up to date. */
async function* surveyPiece(
  hop: Hop,
  { split, piece, state, entry }: OpenPiece,
  onShare: (share: number) => void,
): Step {
  const { progress } = hop;
  const { from, to } = split.rangeOf(piece);
  const reach = (bytes: number, share: number): void => {
    const position = Math.floor(Math.max(0, Math.min(1, share)) * (to - from));
    progress.bytes += bytes - state.bytes;
    progress.position += position - state.position;
    Object.assign(state, { bytes, position });
    onShare(share);
  };
  // The plans of earlier releases lack this number.
  hop.job.plan.uncountedBytes ??= split.uncountedBytes;
  const survey = await split.survey(piece, state.saved);
  try {
    for (let hasMore = true; survey && hasMore; ) {
      hop.signal.throwIfAborted();
      hasMore = await survey.step();
      reach(survey.contentBytes, survey.share);
      // A declared size has passed the limits already. An entry that exceeds it is damaged, and spoils no other.
      if (entry?.size === undefined) await hop.checkLimits();
      else if (survey.contentBytes > entry.size) throw new CannotSplit('it is longer than it declares');
      if (hasMore) yield { save: async () => Object.assign(state, { saved: await survey.save() }) };
    }
  } finally {
    await survey?.close();
  }
  reach(state.bytes, 1);
  Object.assign(state, { isDone: true, saved: undefined });
}
