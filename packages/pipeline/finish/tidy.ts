// What a job does between its manifest and its end: it updates the ledger, prunes, and deletes its archive. By then its
// conclusion is recorded, so nothing is ever deleted for a job that goes on to fail.
import { randomUUID } from 'node:crypto';
import type { Problem } from '../../contract/index.js';
import { SourceDeletion, type SourceState } from '../intake/delete-source.js';
import { clip } from '../jobs/problems.js';
import type { Conclusion, JobRecord } from '../jobs/record.js';
import { Scratch } from '../jobs/scratch.js';
import type { Services } from '../jobs/services.js';
import { keepsLedger } from '../output/ledger.js';
import { type LedgerState, LedgerUpdate } from '../output/ledger-update.js';
import type { Ending } from './end.js';
import { type Concluded, gapInProof, heldBack, type Removal } from './proof.js';

interface TidyCheckpoint {
  ledger?: LedgerState | undefined;
  /** What came of the ledger's update, once that is done. */
  updated?: Pick<Conclusion, 'pruned' | 'warnings'>;
  source: SourceState;
}

/** The job of an inner archive leaves it to that of the upload. */
export function tidiesUp(job: JobRecord): boolean {
  return !job.parent && (keepsLedger(job) || job.workflow?.deleteSource === true);
}

export function hasToTidy(job: JobRecord, { state, totals }: Ending): boolean {
  return tidiesUp(job) && (state === 'succeeded' || (keepsLedger(job) && (totals?.extracted ?? 0) > 0));
}

/** Gives the job's ending, or the name of the scratch file from which the next invocation carries on. */
export async function tidyUp(
  services: Services,
  job: Concluded,
  hasTime: () => boolean,
): Promise<Ending | { checkpoint: string }> {
  const { conclusion, finishCheckpoint } = job;
  const scratch = new Scratch(services, job.id, job.plan.token);
  const saved = finishCheckpoint
    ? await scratch.getValue<TidyCheckpoint>(finishCheckpoint)
    : { source: { volumes: 0 } };
  const state: TidyCheckpoint = saved;
  const warnings: (Problem | undefined)[] = [];
  const may = (deletion: Removal): boolean => {
    // A deployment that turns a setting off also stops the jobs that began with it from deleting.
    const isAsked = job.workflow?.[deletion] && services.config.settings[deletion];
    if (conclusion.state !== 'succeeded' || !isAsked) return false;
    const gap = gapInProof(job, deletion);
    if (gap) warnings.push(heldBack(deletion, gap));
    return !gap;
  };
  const [prunes, deletes] = [may('prune'), may('deleteSource')];

  const update = new LedgerUpdate(services, job, scratch, prunes, state.ledger);
  async function* steps(): AsyncGenerator<void> {
    if (keepsLedger(job) && !state.updated) {
      const { pruned, warnings } = yield* update.steps();
      state.updated = { pruned, warnings };
    }
    if (deletes) yield* new SourceDeletion(services, job, scratch, state.source).steps();
  }
  // The time is looked at only after a step, so that every invocation gets further.
  for await (const _ of steps()) {
    if (hasTime()) continue;
    const checkpoint = `tidy-${randomUUID()}`;
    const ledger = keepsLedger(job) && !state.updated ? await update.save(checkpoint) : undefined;
    await scratch.putValue(checkpoint, { ...state, ledger });
    return { checkpoint };
  }
  // The next job of the prefix must not be overtaken by a write or a delete that this one abandoned.
  const { requests, now } = services;
  await requests.pause(requests.lateWritesUntil - now());
  const added = [...warnings, ...(state.updated?.warnings ?? []), state.source.warning].flatMap(
    (warning) => warning ?? [],
  );
  const all = [...(conclusion.warnings ?? []), ...added.map(clip)];
  return { ...conclusion, pruned: state.updated?.pruned, warnings: all, isTidy: true };
}
