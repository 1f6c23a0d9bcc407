import { parseArgs } from 'node:util';
import { checkCase, describeVerdict } from './check.js';
import { describeRound } from './describe.js';

const USAGE = `npm run together                          the cases of seeds 1 to 1,000
npm run together -- --cases N [--seed S]  N cases, from seed 1 or from S
npm run together -- --seed S              one case, and what came of each upload
  --checkout PATH                         runs the handlers and the construct of another built checkout`;
const DEFAULT_COUNT = 1000;

function readArguments() {
  try {
    const { values } = parseArgs({ options: { seed: { type: 'string' }, cases: { type: 'string' } } });
    if (!Object.values(values).every((text) => /^[1-9]\d*$/.test(text))) throw new Error('That is no seed or count.');
    const isReplay = Boolean(values.seed && !values.cases);
    return { first: Number(values.seed ?? 1), count: isReplay ? 1 : Number(values.cases ?? DEFAULT_COUNT), isReplay };
  } catch (error) {
    console.error(`${error.message}\n\n${USAGE}`);
    return process.exit(2);
  }
}

const { first, count, isReplay } = readArguments();
const totals = { cases: 0, failed: 0, jobs: 0, requests: 0 };
/** The seeds that break each promise. */
const broken: Record<string, number[]> = {};
for (let seed = first; seed < first + count; seed++) {
  const verdict = await checkCase(seed);
  const { plays, breaches } = verdict;
  if (isReplay || breaches.size > 0) console.log(`${describeVerdict(verdict)}\n`);
  for (const [at, { world, rounds }] of plays.entries()) {
    if (isReplay) console.log([at === 0 ? 'What happened:' : 'In the twin:', ...rounds.map(describeRound)].join('\n'));
    totals.jobs += world.history.size;
    totals.requests += world.requests.length;
  }
  for (const promise of breaches.keys()) broken[promise] = [...(broken[promise] ?? []), seed];
  if (breaches.size > 0) totals.failed++;
  if (++totals.cases % 100 === 0) console.log(`${totals.cases} cases, ${totals.failed} failed`);
}
const { user, system } = process.cpuUsage();
console.log({ ...totals, cpuSeconds: Math.round((user + system) / 1e6) });
for (const [promise, seeds] of Object.entries(broken)) console.log(`${promise}: ${seeds.join(' ')}`);
if (totals.failed > 0) process.exitCode = 1;
