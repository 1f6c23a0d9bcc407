// Plays the case of one seed, and holds it against every promise.
import assert from 'node:assert/strict';
import { assertOneEvent, assertProgressNeverFell } from '../promises.js';
import { buildUpload } from './build.js';
import { describeCase } from './describe.js';
import { drawCase } from './draw-case.js';
import { DELETION_PROMISES } from './judge-deletions.js';
import { FILE_PROMISES } from './judge-files.js';
import { PROGRESS_PROMISES } from './judge-progress.js';
import { assertSameResult } from './judge-twins.js';
import type { CasePlan } from './plans.js';
import { Play } from './play.js';
import { Policies } from './policies.js';

export interface Verdict {
  plan: CasePlan;
  plays: Play[];
  /** The first breach of each promise, by its name. */
  breaches: Map<string, string>;
}

const ROUND_PROMISES = { ...FILE_PROMISES, ...DELETION_PROMISES, ...PROGRESS_PROMISES };

/** Each upload has one job, and each job one event. A later volume that no job has read may have a job too. */
function assertOneEventEach({ world, rounds }: Play): void {
  for (const { number, job } of rounds) assert.ok(job, `Upload ${number} has no event`);
  for (const job of world.jobs()) {
    assertOneEvent(world, job);
    assertProgressNeverFell(world.history.get(job.id));
    if (rounds.some((round) => round.job.id === job.id)) continue;
    const isUnread = ({ upload, job: first }) =>
      job.source.key !== upload.key &&
      upload.pieces.has(job.source.key) &&
      (first.state !== 'succeeded' || upload.surplusKey === job.source.key || upload.plan.archive.appended);
    assert.ok(job.state === 'failed' && rounds.some(isUnread), `${job.source.key} has a further job, ${job.state}`);
  }
}

export async function checkCase(seed: number): Promise<Verdict> {
  const plan = drawCase(seed);
  const breaches = new Map<string, string>();
  async function hold(promise: string, where: string, test: () => unknown) {
    try {
      await test();
    } catch (error) {
      const reason = error instanceof assert.AssertionError ? error.message : error.stack;
      if (!breaches.has(promise)) breaches.set(promise, where + reason);
    }
  }
  const uploads = [];
  for (const upload of plan.uploads) uploads.push(await buildUpload(plan, upload));
  const policies = new Policies(plan);
  const plays = [new Play(plan, plan.cut, true), ...(plan.twin ? [new Play(plan, plan.twin, false)] : [])];
  for (const play of plays) {
    const inTwin = play === plays[0] ? '' : 'In the twin: ';
    await hold('comesToRest', inTwin, () => play.run(uploads));
    await hold('oneEvent', inTwin, () => assertOneEventEach(play));
    await hold('policiesAllow', inTwin, () => policies.assertAllowed(play));
    for (const round of play.rounds.filter(({ abortedKeys, job }) => job && abortedKeys)) {
      for (const [name, promise] of Object.entries(ROUND_PROMISES)) {
        await hold(name, `${inTwin}Upload ${round.number}: `, () => promise(round, play.authors));
      }
    }
  }
  const haveEnded = !breaches.has('comesToRest') && !breaches.has('oneEvent');
  if (plan.twin && haveEnded) await hold('sameHoweverCut', '', () => assertSameResult(...plays));
  return { plan, plays, breaches };
}

export function describeVerdict({ plan, breaches }: Verdict): string {
  return [
    `Seed ${plan.seed} ${breaches.size > 0 ? 'fails' : 'passes'}. Replay it with: npm run together -- --seed ${plan.seed}`,
    describeCase(plan),
    ...[...breaches].map(([promise, reason]) => `  BROKEN ${promise}: ${reason}`),
  ].join('\n');
}
