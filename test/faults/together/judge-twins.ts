// Compares two plays of one case whose work was cut differently.
import assert from 'node:assert/strict';
import { checksumOf } from '../../support/fake-aws/s3-objects.js';
import type { Play } from './play.js';
import { type Round, warningsOf } from './round.js';

/** A checksum that fails a whole stream comes after its small inner archives were opened, and before its large ones are. */
const fellWithStream = ({ job }: Round, { status, container, error }) =>
  job.state === 'failed' && status === 'failed' && container !== undefined && error.code === job.error.code;

function describeLine({ key, error, unchanged, ...line }): string {
  // A hard link has a size only if it got as far as finding its target.
  if (line.type === 'hardlink' && line.status === 'failed') line.size = undefined;
  return JSON.stringify(Object.fromEntries(Object.entries({ ...line, error: error?.code }).sort()));
}

/** What a user sees of a round, as lines of text, without ids and messages. */
function resultOf(round: Round): string[] {
  const { job, lines, after, deletions, sources } = round;
  const files = [...after].filter(([key]) => key.startsWith(job.output.prefix));
  return [
    `state ${job.state} ${job.error?.code ?? ''}`,
    `warnings ${[...new Set(warningsOf(round))].sort()}`,
    ...lines.filter((line) => !fellWithStream(round, line)).map(describeLine),
    ...files.map(([key, { body }]) => `object ${key.slice(job.output.prefix.length)} ${checksumOf(body)}`).sort(),
    `source ${deletions.some(({ key }) => sources.has(key)) ? 'deleted' : 'kept'}`,
  ];
}

/** A job that is stopped keeps what it had written, and that depends on the cut. */
const wasCutShort = ({ wasStopped, job }: Round) => wasStopped || job.error?.code === 'limit_exceeded';

export function assertSameResult(play: Play, twin: Play): void {
  for (const [at, round] of play.rounds.entries()) {
    const other = twin.rounds[at];
    if (wasCutShort(round) || wasCutShort(other)) return;
    const [ours, theirs] = [resultOf(round), resultOf(other)];
    const place = ours.findIndex((line, index) => line !== theirs[index]);
    assert.ok(place < 0, `Upload ${round.number} gave ${ours[place]}, and its twin ${theirs[place]}`);
    // A write that lands after the event changes what the next job finds.
    if (round.upload.plan.faults.latePut?.lands === 'afterEvent') return;
  }
}
