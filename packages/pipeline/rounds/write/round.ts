import { IndexSet } from '../../jobs/compact.js';
import { isPreliminary, NO_TOTALS } from '../../jobs/record.js';
import { isWorkDone } from '../../lifecycle/next.js';
import { UnchangedFiles } from '../../output/unchanged.js';
import { OutputWriter } from '../../output/writer.js';
import { runTaskSteps, type TaskStep } from '../../tasks/steps.js';
import { ArchiveTask, type ListedOrAll } from '../reading/archive-task.js';
import type { Round } from '../round.js';
import { type FormatState, writeFromFormat } from './format-step.js';
import { SplitSteps, type StreamState } from './split-steps.js';

/** The last round of an extract job. Its tasks write the archive's entries. */
export const write: Round = {
  isOf: (job) => job.kind === 'extract' && !isPreliminary(job),
  plan: (planner) => planner.entryTasks(),
  close: async (_, job) => ({ isComplete: isWorkDone(job), totals: NO_TOTALS }),

  async work(hop, files, reading) {
    const task = new ArchiveTask(hop, await files.plan(), reading);
    const listed = await task.entriesToRead(await files.list());
    const writer = new OutputWriter(task.log, task.targets, unchangedFilesOf(task, listed));
    const unread = listed && (await findUnread(writer));
    const entries = unread ? listed.filter(({ index }) => !unread.has(index)) : listed;
    // Most tasks have only the first step, in which the format reads their entries.
    const whole = entries?.filter(({ extent, target, inPlace }) => !extent && target === undefined && !inPlace);
    const steps: TaskStep<FormatState & StreamState>[] = [
      ...(whole?.length === 0 ? [] : [(state: FormatState) => writeFromFormat(task, writer, whole, state)]),
      ...new SplitSteps(task, writer).stepsFor(entries ?? []),
    ];
    return runTaskSteps(hop, steps, { unread: unread?.bytes });
  },
};

function unchangedFilesOf({ hop, targets, reading }: ArchiveTask, listed: ListedOrAll): UnchangedFiles | undefined {
  if (!hop.job.workflow?.skipUnchanged) return undefined;
  const files = listed?.filter((entry) => !reading.inner?.opens(entry)) ?? [];
  return new UnchangedFiles(hop, targets, files, files.length === listed?.length);
}

/** The first hop decides which entries stay unread, since a reader's checkpoint needs the same entries on every hop. */
async function findUnread(writer: OutputWriter): Promise<IndexSet | undefined> {
  const { hop } = writer.log;
  if (!writer.unchanged) return undefined;
  if (hop.checkpoint) return new IndexSet((hop.checkpoint as { unread: Uint8Array }).unread);
  hop.hasAdvanced = true;
  return writer.unchanged.findUnread((info, kept) => writer.keep(info, kept));
}
