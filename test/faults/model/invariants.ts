// What must hold whatever happens. An invariant has any of three hooks, and throws if it is broken:
// `afterWrite(story)` follows each change to the output bucket, `atEvent(story, ending)` runs as a job's event is
// first sent, and `atRest(story)` runs when nothing more can happen.
import assert from 'node:assert/strict';
import { assertManifestIsTrue, assertPromisesKept, uploadsLeftOpen } from '../promises.js';
import { firstKey } from './story.js';

const nameOf = ({ key, archive }) => `${key} of ${archive.label}`;
const warns = ({ job }, code) => job.warnings.some((warning) => warning.code === code);
const outputAt = (story, key) => story.output.objects.get(key)?.body;
const holds = (files, bytes) => [...files.values()].some((file) => file.equals(bytes));
const isGood = (story, bytes) => story.uploads.some(({ archive }) => holds(archive.good, bytes));
const endingsOf = (story, upload) => story.endings.filter((ending) => ending.upload === upload && !ending.isRetry);

/** Without checksums, a mix of two sets that were sent into each other cannot show. */
const mayBeMixed = (story, archive) => story.tangled.has(archive) && !archive.hasChecksums;

/** Under its own prefix, a job that stops short of a stream's checksum keeps its entries, and says so. */
const mayBeUnverified = (story, ending) => !story.isShared && warns(ending, 'unverified');

/** When the key stopped holding the upload's bytes. An upload of the same bytes changes nothing. */
function goneAt(story, upload) {
  const next = story.uploads.find(({ key, number }) => key === upload.key && number > upload.number);
  return next?.etag === upload.etag && next.at === upload.until ? goneAt(story, next) : upload.until;
}

/** Whether all of the archive's pieces came by the first time, and none had been replaced or deleted by the second. */
function stoodWhole(story, archive, by, until) {
  return [...archive.pieces.keys()].every((key) => {
    const upload = story.uploadsOf(archive).find((other) => other.key === key);
    return upload?.at <= by && goneAt(story, upload) > until;
  });
}

/** Whether the job had all that it needed, and was left alone. */
function wasUndisturbed(story, { job, upload, at, isRetry }) {
  const { archive } = upload;
  if (story.cancelled.has(job.id) || story.tangled.has(archive)) return false;
  // A job that is asked for just as another job deletes the archive finds it gone.
  if (isRetry && story.deletions.some(({ object }) => object.sequencer === upload.sequencer && upload.until <= at))
    return false;
  if (archive.pieces.size === 1 && story.isInboxVersioned && job.source.versionId) return true;
  return stoodWhole(story, archive, Math.min(at, upload.at + story.volumeWait / 2), at);
}

/** Whether a job of the volume's first volume ran while it was there. One that succeeded speaks only for its own set. */
function speaksFor(story, ending, volume) {
  const { job, upload, at } = ending;
  if (upload.key !== firstKey(volume.archive) || at < volume.at || Date.parse(job.createdAt) > goneAt(story, volume))
    return false;
  const bytes = volume.archive.pieces.get(volume.key);
  const isOfSet = upload.archive.pieces.get(volume.key)?.equals(bytes);
  return job.state !== 'succeeded' || isOfSet || mayBeMixed(story, upload.archive);
}

/** The ending that last listed each key of the output bucket. */
function lastListings(story) {
  return new Map(story.endings.flatMap((ending) => ending.extracted.map((line) => [line.key, { ...line, ending }])));
}

/** Those of them that still count. Whether the pipeline was right to delete a file is judged in `deletions.ts`. */
function vouchers(story) {
  const wasPruned = (key, { at }) => story.deletions.some((deletion) => deletion.key === key && deletion.at >= at);
  return [...lastListings(story)].filter(
    ([key, { ending }]) => !story.wasTouched(key, ending.job) && !wasPruned(key, ending),
  );
}

function assertNoWrongVersion(story, isMeant) {
  const excused = story.endings
    .filter((ending) => mayBeUnverified(story, ending) || mayBeMixed(story, ending.upload.archive))
    .map(({ job }) => job.id);
  for (const { key, body, metadata, isLatest } of story.world.s3.allVersions(story.world.outputBucket)) {
    const writer = metadata?.['uncrate-entry']?.split(':')[0];
    if (!body || !writer || !isMeant(writer) || excused.includes(writer)) continue;
    assert.ok(isGood(story, body), `${isLatest ? '' : 'An old version of '}${key} holds wrong bytes`);
  }
}

export const INVARIANTS = {
  /** Each upload is accounted for by exactly one event id. */
  accounted: {
    atRest(story) {
      for (const upload of story.uploads) {
        const own = endingsOf(story, upload).length;
        const isIgnored = story.world.settings.inboxSuffixes?.length > 0 && upload.key.endsWith('.365');
        const isCovered = upload.isLaterVolume && story.endings.some((ending) => speaksFor(story, ending, upload));
        assert.ok(own === (isIgnored ? 0 : 1) || (own === 0 && isCovered), `${nameOf(upload)} has ${own} events`);
      }
    },
  },

  /** A volume whose set arrives in time gets no job of its own. */
  oneJobForASet: {
    atRest(story) {
      for (const ending of story.endings) {
        const { upload, job, isRetry, at } = ending;
        if (upload.isLaterVolume || isRetry || job.state !== 'succeeded' || !wasUndisturbed(story, ending)) continue;
        const isInTime = (volume) =>
          volume.at < at && upload.at - volume.at < story.volumeWait / 2 && upload.at < volume.until;
        const uploads = story.uploadsOf(upload.archive);
        if (uploads.length > upload.archive.pieces.size || !uploads.every(isInTime)) continue;
        for (const volume of uploads.filter(({ isLaterVolume }) => isLaterVolume)) {
          assert.ok(endingsOf(story, volume).length === 0, `${nameOf(volume)} came in time, yet has a job of its own`);
        }
      }
    },
  },

  /** Each `extracted` line was true of one whole upload when its event was sent. */
  truthful: {
    atEvent(story, ending) {
      const { job, upload, extracted } = ending;
      const { archive } = upload;
      if (!story.isShared) assertManifestIsTrue(story.world, job);
      if (mayBeMixed(story, archive)) return;
      for (const { path, key } of extracted.filter((line) => !story.wasTouched(line.key, job))) {
        const sent = archive.good.get(path) ?? (mayBeUnverified(story, ending) ? archive.wrong.get(path) : undefined);
        const found = outputAt(story, key);
        assert.ok(
          found && sent?.equals(found),
          `${key} is listed as extracted, but is not the ${path} of ${archive.label}`,
        );
      }
      if (job.state !== 'succeeded') return;
      assert.ok(archive.isSound && extracted.length === archive.good.size, `${nameOf(upload)} succeeded wrongly`);
    },
  },

  /** A file that an event has listed is only ever replaced by a verified one, which a later event lists. */
  nothingGoodLost: {
    afterWrite(story) {
      const isAnyMixed = story.uploads.some(({ archive }) => mayBeMixed(story, archive));
      for (const [key, { ending }] of vouchers(story)) {
        const found = outputAt(story, key);
        assert.ok(found, `${key}, which came from ${nameOf(ending.upload)}, was deleted`);
        const isExcused = mayBeUnverified(story, ending) || isAnyMixed;
        assert.ok(
          isExcused || isGood(story, found),
          `${key}, which came from ${nameOf(ending.upload)}, was overwritten with wrong bytes`,
        );
      }
    },
    atRest(story) {
      if (story.endings.some((ending) => warns(ending, 'unlisted_objects'))) return;
      for (const [key, { ending, crc32 }] of vouchers(story)) {
        const { checksum = '' } = story.output.objects.get(key) ?? {};
        const isSame = Buffer.from(checksum, 'base64').toString('hex') === crc32;
        assert.ok(isSame, `${key} is no longer what ${nameOf(ending.upload)} left, and no event says so`);
      }
    },
  },

  /** A job leaves no wrong bytes, not even as an old version. */
  noWrongBytes: {
    atEvent: (story, { job }) => assertNoWrongVersion(story, (writer) => writer === job.id),
    atRest: (story) => assertNoWrongVersion(story, () => true),
  },

  /** A sound archive that nobody replaced succeeds, unless a newer upload of its key has written. */
  soundSucceeds: {
    atEvent(story, ending) {
      const { job, upload } = ending;
      if (!upload.archive.isSound || upload.isLaterVolume || job.error?.code === 'superseded') return;
      const isFine = job.state === 'succeeded' || !wasUndisturbed(story, ending);
      assert.ok(isFine, `${nameOf(upload)} ended ${job.state}: ${job.error?.message}`);
    },
  },

  /** Under a shared prefix, the newest upload of a key that writes anything wins, and nothing else supersedes. */
  newestWins: {
    atRest(story) {
      for (const [place, ending] of story.endings.entries()) {
        const { job, upload, extracted } = ending;
        const isNewer = (other) => other.upload.key === upload.key && other.upload.number > upload.number;
        if (job.error?.code === 'superseded') {
          const hasWritten = (other) =>
            other.extracted.length + other.pruned.length > 0 || warns(other, 'unlisted_objects');
          const isRight = story.isShared && story.endings.filter(isNewer).some(hasWritten);
          assert.ok(isRight, `${nameOf(upload)} was superseded, but no newer upload of its key has written`);
        }
        const overwrites = (other) =>
          other.upload.archive !== upload.archive &&
          other.extracted.some(({ key }) => extracted.some((line) => line.key === key));
        const loser = story.endings.slice(0, place).filter(isNewer).find(overwrites);
        assert.ok(!loser, `${nameOf(upload)} overwrote the newer ${loser?.upload.archive.label}`);
      }
    },
  },

  /** Nothing is left that no event lists, but for the state bucket's scratch, which expires, and its notes on volumes and files. */
  tidy: {
    atRest(story) {
      const { s3 } = story.world;
      const [open] = uploadsLeftOpen(story.world);
      assert.ok(open === undefined, `An upload to ${open} is still open`);
      const manifests = story.endings.flatMap(({ job }) => [job.manifest?.key, job.pruned?.list?.key]);
      for (const key of s3.bucket('state').objects.keys()) {
        assert.ok(
          /^(scratch|volumes|ledgers)\//.test(key) || manifests.includes(key),
          `${key} is left in the state bucket`,
        );
      }
      const listed = lastListings(story);
      const unlisted = story.endings.filter((ending) => warns(ending, 'unlisted_objects'));
      for (const [key, object] of story.output.objects) {
        if (story.usersObjects.has(object) || story.uploads.some(({ sequencer }) => sequencer === object.sequencer))
          continue;
        const isKnown = listed.has(key) || unlisted.some(({ job }) => key.startsWith(job.output.prefix));
        assert.ok(isKnown, `${key} is left in the output bucket`);
      }
    },
  },

  /** Every job has one event, the same on each delivery, and its progress never fell. */
  consistent: { atRest: (story) => assertPromisesKept(story.world) },
};
