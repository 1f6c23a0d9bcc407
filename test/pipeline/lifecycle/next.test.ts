import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { next } from '../../../packages/pipeline/lifecycle/next.js';

const NOW = 1000;
const [held, lapsed] = [{ lease: { until: NOW + 1 } }, { lease: { until: NOW } }];
const done = { done: true };
const deferring = { done: true, inner: { deferred: 2 } };
const [plan, survey] = [{}, { surveyBytes: 9 }];
const stop = { error: null };
const [conclusion, outcome] = [{ state: 'succeeded' }, { finishedAt: 0 }];

/** What the job is, its record, and then its phase, its queue, its idle tasks and whether it is busy. */
const CASES = [
  ['is new', {}, 'planning', 'intake'],
  ['lacks a volume', { waiting: { volume: 'a.002' } }, 'waiting', 'intake'],
  ['lacks its turn at a prefix', { waiting: { forPrefix: true } }, 'waiting', 'intake'],
  ['was planned after a wait', { waiting: {}, plan, tasks: [{}] }, 'working', 'tasks', [0]],
  ['has tasks of every sort', { plan, tasks: [done, held, {}, lapsed] }, 'working', 'tasks', [2, 3], true],
  ['has a task ahead of the others', { plan, tasks: [{ stage: 1 }, {}] }, 'working', 'tasks', [1]],
  ['has all tasks at a stage', { plan, tasks: [{ stage: 1 }, done, { stage: 2 }] }, 'working', 'tasks', [0]],
  ['is in a survey', { plan: survey, tasks: [done, {}] }, 'working', 'tasks', [1]],
  ['has done a survey', { plan: survey, tasks: [done, done] }, 'planning', 'intake'],
  ['has done a check', { plan: { ...survey, checks: true }, tasks: [done] }, 'planning', 'intake'],
  ['has done its tasks', { plan, tasks: [done, done] }, 'reviewing', 'finish'],
  ['has a finisher at work', { plan, tasks: [done], ...held }, 'reviewing', 'finish', [], true],
  ['has inner jobs to start', { plan, tasks: [deferring] }, 'inner-jobs', 'finish'],
  [
    'has an inner job at work',
    { plan, tasks: [deferring], innerJobs: { share: 0.7, running: ['b'] } },
    'inner-jobs',
    'finish',
  ],
  [
    'is between two inner jobs',
    { plan, tasks: [deferring], innerJobs: { share: 0.5, running: [] } },
    'inner-jobs',
    'finish',
  ],
  ['has no inner job left', { plan, tasks: [deferring], innerJobs: { share: 1, running: [] } }, 'reviewing', 'finish'],
  ['is concluded', { plan, tasks: [deferring], conclusion }, 'tidying', 'finish'],
  ['has an event to send', { plan, conclusion, outcome, unpublished: 'job' }, 'publishing', 'finish'],
  ['has sent its event', { plan, conclusion, outcome }, 'ended', undefined],

  ['was refused', { stop }, 'reviewing', 'finish'],
  ['was stopped as it waited', { stop, waiting: {} }, 'reviewing', 'finish'],
  ['was stopped after a survey', { stop, plan: survey, tasks: [done] }, 'reviewing', 'finish'],
  ['is stopped, with a worker left', { stop, plan, tasks: [held, {}] }, 'working', 'tasks', [], true],
  ['is stopped, and its worker died', { stop, plan, tasks: [lapsed, {}] }, 'reviewing', 'finish'],
  [
    'is stopped, with an inner job left',
    { stop, plan, tasks: [deferring], innerJobs: { share: 0, running: ['a'] } },
    'inner-jobs',
    'finish',
  ],
  [
    'is stopped, with no inner job left',
    { stop, plan, tasks: [deferring], innerJobs: { share: 0, running: [] } },
    'reviewing',
    'finish',
  ],
  ['was stopped after its conclusion', { stop, plan, tasks: [done], conclusion }, 'tidying', 'finish'],
  ['was stopped, and has ended', { stop, outcome }, 'ended', undefined],
].map(([what, record, phase, queue, idleTasks = [], isBusy = false]) => [
  what,
  record,
  { phase, queue, idleTasks, isBusy },
]);

test.each(CASES)('a job that %s', (_, record, need) => {
  expect(next(Object.freeze({ tasks: [], ...record }), NOW)).toEqual(need);
});

test('the cases and the diagram of the architecture page have every phase', () => {
  const [, declared] = /type Phase =([^;]+);/.exec(readFileSync('packages/pipeline/lifecycle/next.ts', 'utf8'));
  const phases = new Set(declared.match(/[\w-]+/g));
  const [, diagram] = /stateDiagram-v2([^`]+)/.exec(readFileSync('docs/internals/architecture.md', 'utf8'));
  const drawn = [...diagram.matchAll(/--> (\w+)/g)].map(([, name]) => name.replace('_', '-'));
  expect(new Set(CASES.map(([, , { phase }]) => phase))).toEqual(phases);
  expect(new Set(drawn)).toEqual(phases);
});
