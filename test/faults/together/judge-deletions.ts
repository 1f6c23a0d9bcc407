// The promises about what is deleted. They go by what went in and what came out, and never by the job's warnings.
import assert from 'node:assert/strict';
import { findGap, keptOutByFilters, withFate } from './fates.js';
import { TOP_FOLDERS } from './plans.js';
import type { Authors, Round } from './round.js';

/** Whether the upload is one compressed file, and no archive came out of it. */
export const isLoneFile = (round: Round) =>
  round.upload.archive.plan.format === 'lone' &&
  !withFate(round, 'unpacked').some(({ archive }) => archive.plan.format !== 'lone' && archive.members.length > 0);

/** The files that were there before the job, and that it has deleted or has overwritten and then deleted. */
function removedFiles({ before, after, deletions }: Round) {
  return [...before].filter(([key, object]) => !after.has(key) || deletions.some((other) => other.object === object));
}

export const DELETION_PROMISES = {
  /** An upload is deleted only if all of it is in the output, or was left out on purpose. */
  sourceIsAccountedFor(round: Round) {
    const deleted = round.deletions.filter(({ key, object }) => round.sources.get(key) === object);
    if (deleted.length === 0) return;
    assert.ok(round.settings.deleteSource, 'The source was deleted without deleteSource');
    const gap = findGap(round);
    assert.ok(!gap, `The source was deleted, although ${gap}`);
    const { surplusKey, archive } = round.upload;
    assert.ok(
      !deleted.some(({ key }) => key === surplusKey),
      `A surplus piece after a ${archive.plan.format} was deleted`,
    );
  },

  /** A live file is pruned only if the new upload was whole, and truly lacks it. */
  prunedIsAccountedFor(round: Round, authors: Authors) {
    const { job, settings } = round;
    const removed = removedFiles(round);
    const stillThere = [...withFate(round, 'extracted'), ...keptOutByFilters(round)];
    for (const [key, object] of removed.filter(([, object]) => authors.get(object) !== 'stranger')) {
      assert.ok(settings.prune, `${key} was deleted without prune`);
      const gap = findGap(round);
      assert.ok(!gap, `${key} was pruned, although ${gap}`);
      const isInUpload = stillThere.some(({ path }) => job.output.prefix + path === key);
      assert.ok(!isInUpload, `${key} was pruned, although the upload still has it`);
      const isDeeper = (top: string) =>
        stillThere.some(({ path }) => path === top + key.slice(job.output.prefix.length));
      assert.ok(!TOP_FOLDERS.some(isDeeper), `${key} was pruned by an upload that was wrapped once too often`);
      assert.ok(!isLoneFile(round) || isLoneFile(authors.get(object)), `A lone compressed file pruned ${key}`);
      const isListed = round.pruned.includes(key) || (round.wasStopped && !job.pruned);
      assert.ok(isListed, `${key} was pruned, and is not in the job's list`);
    }
    for (const key of round.pruned) {
      assert.ok(
        round.deletions.some((other) => other.key === key),
        `${key} is listed as pruned, and was not deleted`,
      );
    }
  },

  /** A job deletes for good only its source and its own writes, and leaves alone what is someone else's. */
  othersSurvive(round: Round, authors: Authors) {
    assert.ok(round.abortedKeys.length === 0, `Someone else's upload to ${round.abortedKeys[0]} was aborted`);
    for (const [key, object] of removedFiles(round)) {
      assert.ok(authors.get(object) !== 'stranger', `Someone else's ${key} was deleted`);
    }
    for (const { key, object, isForGood } of round.deletions) {
      const isOwn = round.sources.get(key) === object || authors.get(object) === round;
      assert.ok(isOwn || (authors.has(object) && !isForGood), `An earlier version of ${key} was deleted`);
      // S3 may lose an upload whose key is deleted meanwhile.
      const isWanted = round.sources.has(key) && round.strangersUploads.some(({ Key }) => Key === key);
      assert.ok(!isWanted, `${key} was deleted while a multipart upload to it was open`);
    }
  },
};
