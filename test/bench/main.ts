import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { cpus, totalmem } from 'node:os';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { node24 } from '../support/node24.js';
import { chart } from './chart.js';
import { describeRun, format } from './check.js';
import { bundleOf } from './deployment.js';
import { CACHE, GIB } from './inputs.js';
import { MissingProgram, programFolders } from './programs.js';
import { hosting } from './rig.js';
import { bundles } from './rows/bundles.js';
import { FAN_OUT_ROWS, splitCost } from './rows/fan-out.js';
import { nestedLarge, nestedSmall } from './rows/nested.js';
import { PRUNE_ROWS } from './rows/prune.js';
import { redrop } from './rows/redrop.js';
import { cost, reads, smallJob, writes } from './rows/requests.js';
import { growth, memory, million, packMemory, sevenZipMemory } from './rows/scale.js';
import { scriptsTar, scriptsZip } from './rows/scripts.js';
import {
  PEERS,
  packMedium,
  packSmall,
  peerConcurrency,
  tarSmall,
  zipLarge,
  zipMedium,
  zipSmall,
} from './rows/speed.js';
import { Session } from './session.js';

const ROWS = {
  'zip-small': zipSmall,
  'zip-medium': zipMedium,
  'zip-large': zipLarge,
  'tar-small': tarSmall,
  'scripts-zip': scriptsZip,
  'scripts-tar': scriptsTar,
  memory,
  growth,
  million,
  reads,
  writes,
  ...FAN_OUT_ROWS,
  'split-cost': splitCost,
  'nested-small': nestedSmall,
  'nested-large': nestedLarge,
  redrop,
  'small-job': smallJob,
  bundles,
  cost,
  'pack-small': packSmall,
  'pack-medium': packMedium,
  'pack-memory': packMemory,
};
const ON_REQUEST = { 'peer-concurrency': peerConcurrency, 'memory-7z': sevenZipMemory, ...PRUNE_ROWS };
const KNOWN = { ...ROWS, ...ON_REQUEST };

const USAGE = `Usage: npm run bench -- [rows…] [options]
Measures the functions in dist/, so build them first. Exits with 1 if a target is missed, or a row lacks a program.

Rows: ${Object.keys(ROWS).join(', ')}
Only when named: ${Object.keys(ON_REQUEST).join(', ')}

  --quick         Tiny inputs and one round. It shows that the benchmark works, and judges nothing.
  --rounds N      How often each side runs. Default: 3
  --alone         Runs only Uncrate, and compares it with nothing.
  --peers A,B     Of the zip peers, races only these.
  --without A,B   Leaves out the sides whose names hold one of these words, such as rclone.
  --programs DIR  Looks for s5cmd, rclone, unzip, tar and 7z there, before PATH.
  --node24        Runs every side on Node 24, as Lambda does.
  --profile DIR   Writes a CPU profile of each process there. The times then mean little.
  --out DIR       Where results.json and chart.svg go. A row replaces its own earlier result. Default: ${CACHE}`;

function refuse(reason: string): never {
  console.error(`${reason}\n\n${USAGE}`);
  process.exit(2);
}

function readArguments() {
  const flag = { type: 'boolean', default: false };
  const text = { type: 'string' };
  const flags = { quick: flag, alone: flag, node24: flag, help: flag };
  const options = { ...flags, rounds: text, peers: text, without: text, programs: text, profile: text, out: text };
  try {
    return parseArgs({ options, allowPositionals: true });
  } catch (error) {
    return refuse(error.message);
  }
}

function print(name: string, { title, sides = {}, checks }, judge: boolean): void {
  console.log(`\n${name}: ${title}`);
  for (const [side, run] of Object.entries(sides)) console.log(`  ${side.padEnd(60)} ${describeRun(run)}`);
  for (const { what, value, unit, target, met } of checks) {
    const verdict = target ? `${target}${judge ? (met ? ': met' : ': MISSED') : ''}` : '';
    console.log(`  ${what.padEnd(60)} ${`${format(value)}${unit}`.padEnd(14)}${verdict}`.trimEnd());
  }
}

const { values, positionals } = readArguments();
if (values.help) {
  console.log(USAGE);
  process.exit();
}
for (const name of positionals) if (!Object.hasOwn(KNOWN, name)) refuse(`There is no row "${name}".`);
if (!existsSync(bundleOf('extract'))) refuse('The functions are not built. Run npm run build.');
// npm keeps an option for itself unless it comes after "--".
const quick = values.quick || process.env.npm_config_quick === 'true';
if (values.peers) {
  const chosen = values.peers.split(',');
  for (const name of chosen) if (!PEERS.zip.includes(name)) refuse(`There is no zip peer "${name}".`);
  PEERS.zip = chosen;
}
if (values.rounds && !/^[1-9]\d*$/.test(values.rounds)) refuse('--rounds takes a whole number from 1.');
if (values.programs) programFolders.push(values.programs);
if (values.node24) hosting.node = node24();
if (values.profile) hosting.execArgv = ['--cpu-prof', `--cpu-prof-dir=${resolve(values.profile)}`];

const out = values.out ?? (quick ? join(CACHE, 'quick') : CACHE);
const resultsPath = join(out, 'results.json');
const results = existsSync(resultsPath) ? JSON.parse(readFileSync(resultsPath, 'utf8')) : {};
const machine = {
  processor: cpus()[0].model,
  cores: cpus().length,
  memoryGiB: Math.round(totalmem() / GIB),
  node: execFileSync(hosting.node, ['--version'], { encoding: 'utf8' }).trim(),
};
console.log(`${machine.processor}, ${machine.cores} cores, ${machine.memoryGiB} GiB, Node ${machine.node}`);

mkdirSync(out, { recursive: true });
const session = new Session(quick, {
  rounds: values.rounds && Number(values.rounds),
  alone: values.alone,
  without: values.without?.split(','),
});
for (const name of positionals.length > 0 ? positionals : Object.keys(ROWS)) {
  const row = await KNOWN[name](session).catch((error) => {
    if (!(error instanceof MissingProgram)) throw error;
    console.log(`\n${name}: NOT MEASURED. ${error.message}`);
    if (!quick) process.exitCode = 1;
  });
  if (!row) continue;
  print(name, row, !quick);
  if (!quick && row.checks.some((check) => check.met === false)) process.exitCode = 1;
  results[name] = { ...row, quick, machine, measuredAt: new Date().toISOString() };
  writeFileSync(resultsPath, `${JSON.stringify(results, null, 2)}\n`);
  writeFileSync(join(out, 'chart.svg'), chart(Object.keys(ROWS).flatMap((each) => results[each] ?? [])));
}
console.log(`\nSaved results.json and chart.svg in ${out}`);
