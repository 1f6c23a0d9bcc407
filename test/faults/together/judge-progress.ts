// The promises that a pipeline cannot keep by doing nothing: a clean upload succeeds, prunes and is deleted.
import assert from 'node:assert/strict';
import { hasTightLimit } from './draw-settings.js';
import { findGap, withFate } from './fates.js';
import { atEveryLevel, type Input, isFilteredOut, isReplaced, isSound, isWithin, matches, placesOf } from './inputs.js';
import { isLoneFile } from './judge-deletions.js';
import { type Authors, type Round, warningsOf } from './round.js';

/** A hard link may fail if its target makes no object of its own. */
function mayFail({ isLink, target }: Input, { settings }: Round): boolean {
  if (!isLink) return false;
  return target.path === '' || target.inside !== undefined || isReplaced(target) || isFilteredOut(target, settings);
}

/** Whether nothing was wrong with the upload, and nobody stopped its job. Crashes and failed requests are no excuse. */
function isClean(round: Round): boolean {
  const { upload, job, lines, settings } = round;
  const metLimit = [job, ...lines].some(({ error }) => error?.code === 'limit_exceeded') && hasTightLimit(settings);
  if (round.wasStopped || metLimit || upload.plan.isMalware || upload.surplusKey) return false;
  const isFine = (input: Input) => !mayFail(input, round) && (!input.inside || isSound(input.archive));
  return isSound(upload.archive) && atEveryLevel(round.inputs).every(isFine);
}

const overlap = (one: string, other: string) => isWithin(one, other) || isWithin(other, one);

/** Whether an entry of an archive around it may be where it would unpack to. */
function mayClash(input: Input, round: Round): boolean {
  const others = [...round.fates.keys()].filter((other) => !atEveryLevel([other]).includes(input));
  const rivals = others.filter((other) => other.path !== '' || other.inside).flatMap(placesOf);
  return placesOf(input).some((place) => rivals.some((rival) => overlap(place, rival)));
}

/** An archive's name was stripped, and its files lie in one folder. No job can tell that from a sender's mistake. */
function looksWrappedTooOften(round: Round): boolean {
  const folders = new Set(withFate(round, 'extracted').map(({ path }) => /^.*?\//.exec(path)?.[0]));
  return withFate(round, 'unpacked').some(({ path }) => path === '') && folders.size === 1 && !folders.has(undefined);
}

export const PROGRESS_PROMISES = {
  /** With `nothingLostInSilence`, this means that all of its files are there. */
  cleanSucceeds(round: Round) {
    if (!isClean(round)) return;
    const { job, settings } = round;
    assert.ok(job.state === 'succeeded', `The job is ${job.state}: ${job.error?.message}`);
    for (const input of withFate(round, 'extracted').filter(({ inside }) => !inside)) {
      assert.ok(!isFilteredOut(input, settings), `${input.path} was extracted against the filters`);
      const last = input.siblings.findLast(({ path }) => path === input.path);
      assert.ok(last.data.equals(input.data), `${input.path} is not the later of two entries`);
    }
    for (const input of withFate(round, 'extracted', 'excluded', 'stripped').filter(({ inside }) => inside)) {
      if (matches(settings.exclude, input.path || input.fullName) || isReplaced(input)) continue;
      if (input.path === '' && input.archive.plan.format === 'lone') continue;
      assert.ok(mayClash(input, round), `${input.fullName} was not unpacked, although nothing is in its way`);
      const isKeptWhole = round.fates.get(input) === 'extracted';
      assert.ok(!isKeptWhole || warningsOf(round).includes('not_unpacked'), `${input.path} was kept whole in silence`);
    }
  },

  /** No file of an earlier upload is left, unless the filters keep the job from knowing that it is gone. */
  cleanPrunes(round: Round, authors: Authors) {
    if (!round.settings.prune || !isClean(round) || findGap(round) || isLoneFile(round)) return;
    if (looksWrappedTooOften(round) && warningsOf(round).includes('not_pruned')) return;
    const { prefix } = round.job.output;
    const present = withFate(round, 'extracted').map(({ path }) => prefix + path);
    // The content of a compressed file may be all that a failed sender left of an archive, so its places are spared.
    const contents = withFate(round, 'unpacked').flatMap(({ archive, inside }) =>
      archive.plan.format === 'lone' ? inside : [],
    );
    const unopened = contents.filter((input) => round.fates.get(input) === 'extracted');
    const unknown = [...withFate(round, 'excluded'), ...unopened].flatMap(placesOf);
    for (const [key, object] of round.after) {
      const author = authors.get(object);
      if (author === 'stranger' || author === round || present.includes(key)) continue;
      const isUnknown = unknown.some((place) => isWithin(key.slice(prefix.length), place));
      assert.ok(isUnknown, `${key} of upload ${author.number} was not pruned`);
    }
    const isEmpty = round.inputs.length === 0;
    assert.ok(!isEmpty || warningsOf(round).includes('empty_archive'), 'An empty archive has no warning');
  },

  cleanIsDeleted(round: Round) {
    const { settings, upload, sources, deletions } = round;
    const isEmpty = round.inputs.length === 0 || (isLoneFile(round) && round.inputs[0].data.length === 0);
    if (!settings.deleteSource || !isClean(round) || findGap(round) || isEmpty) return;
    if (upload.plan.strangers.includes('uploadsToSource')) return;
    for (const [key, object] of sources) {
      assert.ok(
        deletions.some((deletion) => deletion.object === object),
        `${key} is still in the inbox`,
      );
    }
  },
};
