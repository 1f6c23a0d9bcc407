// The invariants of `prune` and `deleteSource`. They judge each delete by the events that follow it.
import assert from 'node:assert/strict';

/** Without versions, two uploads of the same bytes are told apart by S3's times, which are in seconds. */
const SAME_TIME_MS = 2000;

const warns = ({ job }, code) => job.warnings.some((warning) => warning.code === code);
/** Whether the job has extracted every file that went into its archive. A mix of two sets cannot always show. */
function hasAll(story, { upload: { archive }, extracted }) {
  if (story.tangled.has(archive) && !archive.hasChecksums) return true;
  const isExtracted = (path) => extracted.some((line) => line.path === path);
  return archive.isSound && !archive.hasLostEntries && [...archive.good.keys()].every(isExtracted);
}
const writerOf = (object) => object.metadata['uncrate-entry']?.split(':')[0];
const endingOf = (story, id) => story.endings.find(({ job }) => job.id === id);

/** The jobs that went on to succeed with all their files, and whose manifests were stored when the delete came. */
const successesAround = (story, { at, manifests }) =>
  story.endings.filter(
    (ending) =>
      ending.job.state === 'succeeded' &&
      ending.at >= at &&
      manifests.has(ending.job.manifest.key) &&
      hasAll(story, ending),
  );

/** A job takes back what it wrote itself and does not list. */
function isCleanUp(story, { key, object, at }) {
  const writer = endingOf(story, writerOf(object));
  return writer?.at >= at && !writer.extracted.some((line) => line.key === key);
}

function isPruning(story, deletion) {
  const { key, object, isForGood } = deletion;
  const writer = endingOf(story, writerOf(object));
  if (!story.world.settings.prune || isForGood || !writer || story.usersObjects.has(object)) return false;
  return successesAround(story, deletion).some(
    ({ job, upload, pruned }) =>
      job.source.key === writer.job.source.key &&
      job.id !== writer.job.id &&
      pruned.includes(key) &&
      !upload.archive.good.has(key.slice(job.output.prefix.length)),
  );
}

function isSourceOfSuccess(story, deletion) {
  const deleted = story.uploads.find(({ sequencer }) => sequencer === deletion.object.sequencer);
  const wasRead = ({ upload, job }) => {
    if (!deleted.isLaterVolume) {
      const isTwin = deleted.etag === upload.etag && Math.abs(deleted.at - upload.at) < SAME_TIME_MS;
      return deleted === upload || (isTwin && deleted.key === job.source.key && !story.isInboxVersioned);
    }
    const isOfSet = upload.archive.pieces.get(deleted.key)?.equals(deletion.object.body);
    return isOfSet || (story.tangled.has(upload.archive) && !upload.archive.hasChecksums);
  };
  return story.world.settings.deleteSource && deleted && successesAround(story, deletion).some(wasRead);
}

export const DELETION_INVARIANTS = {
  /** The pipeline deletes nothing in the inbox or the output but what the rules name. */
  nothingElseDeleted: {
    atRest(story) {
      for (const deletion of story.deletions) {
        const isNamed = [isCleanUp, isPruning, isSourceOfSuccess].some((rule) => rule(story, deletion));
        assert.ok(isNamed, `${deletion.key} was deleted, and no rule allows that`);
      }
    },
  },

  /** A job lists just what it has pruned, and leaves no file that only an earlier upload of its key had. */
  inStep: {
    atEvent(story, ending) {
      const { job, pruned, extracted } = ending;
      assert.equal(job.pruned?.count ?? 0, pruned.length);
      for (const key of pruned) {
        const wasDeleted = story.deletions.some((other) => other.key === key && other.at >= Date.parse(job.createdAt));
        assert.ok(wasDeleted || story.wasTouched(key, job), `${key} is listed as pruned, but was not deleted`);
      }
      // Volumes that were sent into each other may leave the job without proof that it has read one whole upload.
      const isInDoubt = story.tangled.has(ending.upload.archive) && warns(ending, 'not_pruned');
      if (!story.world.settings.prune || job.state !== 'succeeded' || !hasAll(story, ending) || isInDoubt) return;
      for (const [key, object] of story.output.objects) {
        const writer = endingOf(story, writerOf(object));
        const isEarlier =
          writer?.job.source.key === job.source.key && writer.extracted.some((line) => line.key === key);
        const isLeft = isEarlier && !story.usersObjects.has(object) && !extracted.some((line) => line.key === key);
        assert.ok(!isLeft, `${key} came from an earlier upload of ${job.source.key}, and was not pruned`);
      }
    },
  },

  /** The archive of a job that has succeeded is gone, unless a warning says why not. */
  inboxTidy: {
    atEvent(story, ending) {
      const { job, upload } = ending;
      if (!story.world.settings.deleteSource || job.state !== 'succeeded' || warns(ending, 'source_kept')) return;
      assert.ok(upload.until <= story.now, `${upload.key} of ${upload.archive.label} is still in the inbox`);
    },
  },
};
