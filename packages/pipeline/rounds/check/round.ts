import { combineCrc32, type ExtentEntry, streamRange } from '../../../archive/index.js';
import { archivePathOf } from '../../jobs/entries.js';
import type { Fault, Note, Result } from '../../jobs/results.js';
import { runTaskSteps, type Step, type TaskStep } from '../../tasks/steps.js';
import { ArchiveTask } from '../reading/archive-task.js';
import { Feeder, type FeedState, feedFromFormat, type Sinks } from '../reading/feeder.js';
import type { Complaint, Gate, SourceSum } from '../reading/reading.js';
import { visitResults } from '../results.js';
import type { Round } from '../round.js';
import { Checker, Tally } from './checker.js';

type Sum = NonNullable<Note['sum']>;

const WRONG_SUM: Fault = {
  code: 'checksum_mismatch',
  message: 'Its CRC-32 is wrong. Ask the sender for a fresh copy.',
};

/** Reads and verifies all that the write round would write, in the same tasks, and then lets the job's gate decide. */
export const check: Round = {
  isOf: ({ plan }) => plan.checks === true,

  async plan(planner) {
    const { job, reading, source } = planner.planning;
    if (!reading.gate || job.plan?.checks) return undefined;
    const tasks = await planner.entryTasks();
    return { ...tasks, plan: { ...tasks.plan, checks: true, surveyBytes: source.size() } };
  },

  async work(hop, files, reading) {
    const task = new ArchiveTask(hop, await files.plan(), reading);
    const entries = await task.entriesToRead(await files.list());
    const whole = entries?.filter(({ extent, target }) => !extent && target === undefined);
    const steps: TaskStep<FeedState>[] = [];
    if (whole?.length !== 0) steps.push((state) => feedFromFormat(task, whole, sinksOf(task), state));
    for (const stream of task.byStream(entries ?? [])) steps.push((state) => checkStream(task, stream, state));
    const { sourceSum } = reading.gate ?? {};
    if (sourceSum) steps.push((state) => sumSlice(task, sourceSum, state));
    return runTaskSteps(hop, steps);
  },

  async join({ planning }) {
    const { reading, signal } = planning;
    const firsts = new Map<number, Complaint>();
    const sums = new Map<string, Map<number, Sum>>();
    await visitResults(planning, (result, task) => {
      const complaint = firsts.get(task) ?? complaintIn(result, reading.gate);
      if (complaint) firsts.set(task, complaint);
      const sum = 'entry' in result ? undefined : result.sum;
      if (sum) sums.set(sum.of, (sums.get(sum.of) ?? new Map()).set(sum.at, sum));
    });
    const complaints = [...firsts].sort(([a], [b]) => a - b).map(([, complaint]) => complaint);
    for (const [path, parts] of sums) if (!addUp([...parts.values()])) complaints.push({ fault: WRONG_SUM, path });
    await reading.gate?.judge(complaints, signal);
  },
};

function sinksOf({ log }: ArchiveTask, expected?: number): Sinks {
  const checker = new Checker(log, expected);
  return { files: checker, links: checker, countsDiscarded: true };
}

async function* checkStream(task: ArchiveTask, entries: ExtentEntry[], state: FeedState): Step {
  const split = await task.streamOf(entries[0]);
  // Content with headers has been verified by its survey, or has no checksum.
  if (!('entry' in split.stream.content)) return;
  yield* new Feeder(task, split.read(entries, state.reader), sinksOf(task, split.expectedCrc32), state).run();
}

/** Sums this task's slice of the source. The slice is not content, so it does not count towards the limits. */
async function* sumSlice({ hop, source }: ArchiveTask, sum: SourceSum, state: FeedState): Step {
  const startOf = (task: number): number => Math.floor((task / hop.job.tasks.length) * source.size);
  const tally = new Tally(state.partway?.upload);
  const save = async (): Promise<void> => {
    state.partway = { index: 0, upload: await tally.save() };
  };
  for await (const bytes of streamRange(source, startOf(hop.task) + tally.size, startOf(hop.task + 1))) {
    await tally.write(bytes);
    hop.hasAdvanced = true;
    yield { save };
  }
  hop.results.add({ sum: { ...sum, at: hop.task, size: tally.size, crc: tally.crc } });
}

function complaintIn(result: Result, gate: Gate | undefined): Complaint | undefined {
  if ('entry' in result) {
    const { entry, limit } = result;
    // A hard link has no content, so nothing is lost with it.
    if (entry.type === 'hardlink') return undefined;
    return entry.error && { fault: withLimit({ ...entry.error, limit }), path: archivePathOf(entry) };
  }
  if (result.error) return { fault: withLimit(result.error) };
  return result.warning && gate?.minds(result.warning) ? { fault: result.warning, isWarning: true } : undefined;
}

/** Reads the results of earlier releases, which name a limit only at the end of their message. */
const withLimit = (fault: Fault): Fault => ({
  ...fault,
  limit: fault.limit ?? /limit (\w+)\.$/.exec(fault.message)?.[1],
});

function addUp(parts: Sum[]): boolean {
  const inOrder = parts.sort((a, b) => a.at - b.at);
  return inOrder.reduce((crc, part) => combineCrc32(crc, part.crc, part.size), 0) === parts[0]?.expected;
}
