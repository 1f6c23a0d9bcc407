import { READ_AHEAD } from '../../../packages/pipeline/rounds/pack/read-ahead.js';
import { atLeast, atMost, figure } from '../check.js';
import { describe } from '../inputs.js';
import { OURS, type Session, summarise } from '../session.js';
import { extractWithPeer, inflateAlone, packWithArchiver } from '../sides.js';

export const PEERS = { zip: ['unzipper-ranged', 'unzipper-streamed', 'yauzl'], 'tar.gz': ['tar-stream'] };
/** Entries at once. The row `peer-concurrency` tries others. */
const PEER_CONCURRENCY = 64;
const FLOOR = 'inflating alone';

async function compare(session: Session, title: string, contenders, times: number) {
  const chosen = Object.entries(contenders).filter(([side]) => !session.skips(side));
  const runs = await session.race(title, Object.fromEntries(chosen));
  const sides = Object.fromEntries(Object.entries(runs).map(([side, each]) => [side, summarise(each)]));
  const [[name, fastest] = []] = Object.entries(sides)
    .filter(([side]) => side !== OURS && side !== FLOOR)
    .sort(([, a], [, b]) => a.wall - b.wall);
  const checks = fastest ? [atLeast(`speed against ${name}`, fastest.wall / sides[OURS].wall, times, '×')] : [];
  return { row: { title, sides, checks }, runs, fastest };
}

function extraction(session: Session, work, times: number, more = {}) {
  const peers = PEERS[work.format].map((name) => [name, () => extractWithPeer(name, work, PEER_CONCURRENCY)]);
  const contenders = { [OURS]: session.ours('extract', work), ...Object.fromEntries(peers), ...more };
  return compare(session, describe(work), contenders, times);
}

async function packing(session: Session, work, times: number) {
  const contenders = { [OURS]: session.ours('pack', work), archiver: () => packWithArchiver(work, READ_AHEAD) };
  const { row, runs } = await compare(session, `pack ${describe(work)}`, contenders, times);
  if (!runs.archiver) return row;
  row.checks.push(figure("size against archiver's", runs[OURS][0].archiveBytes / runs.archiver[0].archiveBytes, '×'));
  return row;
}

export async function zipSmall(session: Session) {
  const { row, fastest } = await extraction(session, session.work.small, 5);
  if (fastest) row.checks.push(atMost("share of that peer's CPU", row.sides[OURS].cpu / fastest.cpu, 0.25, ''));
  return row;
}

export async function zipLarge(session: Session) {
  const { large } = session.work;
  const { row } = await extraction(session, large, 2.5, { [FLOOR]: () => inflateAlone(large) });
  if (!row.sides[FLOOR]) return row;
  row.checks.push(atMost(`time against ${FLOOR}`, row.sides[OURS].wall / row.sides[FLOOR].wall, 1.5, '×'));
  return row;
}

export const zipMedium = async (session: Session) => (await extraction(session, session.work.medium, 2.5)).row;
export const tarSmall = async (session: Session) => (await extraction(session, session.work.tar, 4)).row;
export const packSmall = (session: Session) => packing(session, session.work.small, 2);
export const packMedium = (session: Session) => packing(session, session.work.medium, 1);

export async function peerConcurrency(session: Session) {
  const checks = [];
  for (const work of [session.work.small, session.work.medium, session.work.tar]) {
    const contenders = PEERS[work.format].flatMap((name) =>
      [16, PEER_CONCURRENCY, 256].map((at) => [`${name}, ${at} at once`, () => extractWithPeer(name, work, at)]),
    );
    const runs = await session.race(describe(work), Object.fromEntries(contenders), 1);
    for (const [side, [run]] of Object.entries(runs)) checks.push(figure(`${describe(work)}: ${side}`, run.wall, ' s'));
  }
  return { title: "The peers' concurrency, one run each", checks };
}
