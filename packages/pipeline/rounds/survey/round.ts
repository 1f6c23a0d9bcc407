import { CannotSplit, type SplitStream } from '../../../archive/index.js';
import { IndexSet } from '../../jobs/compact.js';
import { lineFromHeader } from '../../jobs/lines.js';
import type { PlannedStream } from '../../jobs/plan-files.js';
import { isSurvey } from '../../jobs/record.js';
import { seemsUnchanged } from '../../output/unchanged.js';
import { type Tasks, unlistedTasks } from '../planning/new-round.js';
import { type BigStream, logUnsplit, type OpenedStream, type Planner } from '../planning/planner.js';
import { pieceCountFor, type Sizes, surveyTaskCount } from '../planning/sizes.js';
import { ArchiveTask } from '../reading/archive-task.js';
import { placing } from '../reading/placing.js';
import { visitResults } from '../results.js';
import type { Round } from '../round.js';
import { surveyPieces } from './work.js';

/** A survey costs about as much as extracting does, so two workers gain nothing by it. */
const FEWEST_WORKERS = 3;

/** Finds the places in an archive's big streams at which tasks can start. A stream may need several surveys. */
export const survey: Round = {
  isOf: isSurvey,

  async plan(planner) {
    const { job, streams: known = [] } = planner.planning;
    const planned = job.plan ? known : await findBigStreams(planner);
    if (planned.length === 0) return undefined;
    const streams: OpenedStream[] = [];
    let surveyBytes = 0;
    for (const each of planned) {
      const stream = await planner.open(each);
      const needsSurvey = await planner.unlessUnsplit(() => joinNotes(stream.split, planner.sizes));
      if (needsSurvey !== undefined) streams.push(stream);
      if (needsSurvey) surveyBytes += stream.split.stream.length;
    }
    planner.split(streams);
    if (surveyBytes === 0) return undefined;
    const plan = { surveyBytes, uncountedBytes: streams[0]?.split.uncountedBytes || undefined };
    const file = { streams: streams.map(({ entry, state }) => ({ entry, state })) };
    return unlistedTasks(surveyTaskCount(surveyBytes, planner.sizes), plan, file);
  },

  work: async (hop, files, reading) => surveyPieces(new ArchiveTask(hop, await files.plan(), reading)),

  /** A stream that a task has given up is not split. */
  async join({ planning }) {
    const givenUp = new Map<string, string>();
    await visitResults(planning, (result) => {
      if ('unsplit' in result && result.unsplit) givenUp.set(result.unsplit.stream, result.unsplit.why);
    });
    for (const why of givenUp.values()) logUnsplit(planning, why);
    planning.streams = planning.streams?.filter(({ state }) => !givenUp.has(state.name));
  },
};

/** Gives whether the stream needs another survey. */
async function joinNotes(split: SplitStream, { concurrency }: Sizes): Promise<boolean> {
  const needsSurvey = await split.join();
  if (needsSurvey && concurrency < FEWEST_WORKERS) throw new CannotSplit('the concurrency is too low');
  return needsSurvey;
}

async function findBigStreams(planner: Planner): Promise<PlannedStream[]> {
  const listed = await planner.list();
  const big = await (listed ? entriesWorthSplitting(planner, listed) : wholeIfWorthSplitting(planner));
  // The lists will be written again, and the first ones must not arrive after those.
  if (big.length > 0) await listed?.stored;
  const bytes = big.reduce((sum, { stream }) => sum + stream.length, 0);
  return big.map(({ entry, stream }) => {
    const pieces = Math.ceil((stream.length / bytes) * pieceCountFor(bytes, planner.sizes));
    return { entry, state: { name: `stream-${entry?.index ?? 'all'}`, pieces } };
  });
}

async function wholeIfWorthSplitting(planner: Planner): Promise<BigStream[]> {
  const { planning } = planner;
  const { job, source, reading } = planning;
  const stream = source.size() >= planner.sizes.stream ? await planner.locate() : undefined;
  if (!stream || (stream.codec && planner.sizes.concurrency < FEWEST_WORKERS)) return [];
  if (!('entry' in stream.content)) return [{ stream }];
  return lineFromHeader(placing(planning, reading.inner)({ ...stream.content.entry }), job) ? [] : [{ stream }];
}

/** An entry is worth its survey if the other workers would be done in half of its time. */
async function entriesWorthSplitting(planner: Planner, { plan, file }: Tasks): Promise<BigStream[]> {
  const { planning, sizes, unsurveyed } = planner;
  const replaced = new IndexSet(file.duplicates);
  const share = (plan.bytesTotal ?? 0) / sizes.concurrency;
  const big = unsurveyed.filter(({ entry }) => entry && !replaced.has(entry.index) && (entry.size ?? 0) > 2 * share);
  const areUnchanged = await Promise.all(big.map(({ entry }) => entry && seemsUnchanged(planning, entry)));
  return big.filter((_, place) => !areUnchanged[place]);
}
