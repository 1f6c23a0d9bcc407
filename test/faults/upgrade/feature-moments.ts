// Moments in the middle of split streams, inner archives, ledgers and sets of volumes. The sizes are scaled down, so
// that the saved files stay small.
import assert from 'node:assert/strict';
import { plainValue } from '../../support/fake-aws/dynamo.js';
import { cut } from '../../support/fixtures/bytes.js';
import { noise, prose } from '../../support/fixtures/content.js';
import { flushedDeflate, smallBlockGzip } from '../../support/fixtures/split-streams.js';
import { tarGzOf, tarOf } from '../../support/fixtures/tar.js';
import { buildZip, zipOf } from '../../support/fixtures/zip.js';
import { nth, smallFiles } from '../fixtures.js';

/** The newest upload's job, the jobs of inner archives, and the tasks in items of their own. */
function recordsOf(world) {
  const items = [...world.dynamo.items.values()].map((item) => plainValue({ M: item }));
  const jobs = items.filter(({ state }) => state).sort((a, b) => a.createdAt - b.createdAt);
  return {
    job: jobs.findLast(({ parent }) => !parent) ?? { tasks: [] },
    inner: jobs.filter(({ parent, outcome }) => parent && !outcome),
    wideTasks: items.filter(({ id }) => id.startsWith('tasks#')).flatMap(({ tasks }) => tasks),
  };
}

/** Runs until the test passes, and lets no function take another message. The test must still pass when they have ended. */
async function stopWhen(world, test) {
  const passes = () => test(recordsOf(world), world);
  await world.run(() => passes() || world.isIdle());
  for (const source of world.lambda.sources) source.paused = true;
  await world.run(() => world.lambda.running.size === 0);
  assert.ok(passes(), 'The jobs did not stop where they should');
}

/** `earlier` is uploaded and finished first. Each of the two lists has pairs of a key and its bytes. */
const moment = ({ earlier = [], uploads, secondsPerLook = {}, faults = [], ...rest }, test) => ({
  ...rest,
  async reach(world) {
    for (const upload of earlier) world.put(...upload);
    await world.run();
    await world.runFor(60);
    Object.assign(world, { secondsPerLook, outOfTimeAfter: rest.outOfTimeAfter ?? [] });
    world.faults.rules = faults;
    for (const upload of uploads) world.put(...upload);
    await stopWhen(world, test);
  },
});

const isPaused = ({ hops, done }) => hops > 0 && !done;
const isDone = ({ done }) => done;
const isSurvey = ({ plan }) => plan?.surveyBytes !== undefined;
const isWriting = (job) => job.plan && !isSurvey(job);
const under = (folder, files) => files.map((file) => ({ ...file, path: `${folder}/${file.path}` }));
const texts = (count, length) =>
  Array.from({ length: count }, (_, index) => ({ path: `${index}.txt`, data: prose(length, `${index}`) }));
const piecesOf = (key, bytes, size) => cut(bytes, size).map((piece, index) => [`${key}.00${index + 1}`, piece]);

/** A stream is split from 2 KiB on, and several tasks share an entry from 512 bytes on. */
const SPLITTING = { scale: 1 / 65_536 };
const LARGE = { path: 'large.txt', data: prose(7000, 'large') };
const TEXTS = [...texts(3, 400), LARGE];
const splitStream = (key, bytes, files, test) =>
  moment(
    {
      files,
      uploads: [[key, bytes]],
      settings: { concurrency: 3 },
      options: SPLITTING,
      secondsPerLook: { extract: 120 },
    },
    test,
  );
const splitTarGz = (test) => splitStream('a.tar.gz', smallBlockGzip(tarOf(TEXTS), { memLevel: 1 }), TEXTS, test);
const WIDE = Array.from({ length: 80 }, (_, index) => ({ path: `${index}.txt`, data: `${index} `.repeat(100) }));

const SPLIT_MOMENTS = {
  'surveying-a-tar-gz': splitTarGz(({ job }) => isSurvey(job) && job.tasks.some(isPaused)),
  'surveyed-a-tar-gz': splitTarGz(({ job }) => isSurvey(job) && job.tasks.every(isDone)),
  'planned-a-second-survey': splitTarGz(({ job }) => isSurvey(job) && job.plan.share?.[0] > 0),
  'writing-a-split-tar-gz': splitTarGz(({ job }) => isWriting(job) && job.tasks.some(isPaused)),
  'sharing-an-entry': splitTarGz(({ job }) => isWriting(job) && job.tasks.some(({ stage, done }) => stage && !done)),
  'surveyed-a-zip-entry': splitStream(
    'a.zip',
    buildZip([{ name: LARGE.path, data: LARGE.data, packed: [flushedDeflate(LARGE.data, { blockBytes: 500 })] }]),
    [LARGE],
    ({ job }) => isSurvey(job) && job.tasks.every(isDone),
  ),
  'writing-a-split-tar': splitStream(
    'a.tar',
    tarOf(TEXTS),
    TEXTS,
    ({ job }) => isWriting(job) && job.tasks.some(isPaused),
  ),
  'wide-with-paused-tasks': moment(
    {
      files: WIDE,
      uploads: [['a.zip', zipOf(WIDE)]],
      settings: { concurrency: 33 },
      options: SPLITTING,
      secondsPerLook: { extract: 150 },
    },
    ({ job, wideTasks }) => isWriting(job) && wideTasks.some(isPaused),
  ),
};

/** An inner archive over 2 KiB gets a job of its own. */
const NESTING = { scale: 1 / 4096 };
const FEW = smallFiles('docs', 3);
const INNER = [{ path: 'a.bin', data: noise(2500, 'inner') }, ...FEW];
const LAST = { path: 'last.txt', data: 'last' };
const TREE = [
  { path: 'small.zip', data: zipOf([{ path: 'deep.tar.gz', data: tarGzOf(FEW) }]) },
  { path: 'large.tar.gz', data: tarGzOf([{ path: 'deep.zip', data: zipOf(INNER) }]) },
  { path: 'stored.zip', data: zipOf(INNER), stored: true },
  { path: 'third.zip', data: zipOf(INNER), stored: true },
  LAST,
];
const UNPACKED = [
  ...under('small.zip/deep.tar.gz', FEW),
  ...['large.tar.gz/deep.zip', 'stored.zip', 'third.zip'].flatMap((folder) => under(folder, INNER)),
  LAST,
];
const nested = (upload, test, settings = {}) =>
  moment(
    {
      files: UNPACKED,
      uploads: [upload],
      settings: { nestedDepth: 2, concurrency: 2, ...settings },
      options: NESTING,
      outOfTimeAfter: ['PutObject'],
    },
    test,
  );
const [IN_ZIP, IN_TAR, IN_TAR_GZ] = [
  ['a.zip', zipOf(TREE)],
  ['a.tar', tarOf(TREE)],
  ['a.tar.gz', tarGzOf(TREE)],
];
const WRAPPED = ['a.tar.gz', tarGzOf(under('top', TREE))];
const isStaged = ({ parent }) => 'staged' in parent.archive.place;
const isPausedAfterInner = ({ job }) => job.tasks.some((task) => isPaused(task) && task.inner?.entries > 0);
const hasInnerWriting = ({ inner }) => inner.some((job) => isWriting(job) && job.tasks.some(isPaused));

const NESTED_MOMENTS = {
  'inside-a-tar-after-an-inner-archive': nested(IN_TAR, isPausedAfterInner),
  'inside-a-tar-gz-after-an-inner-archive': nested(IN_TAR_GZ, isPausedAfterInner),
  'inner-archives-staged': nested(IN_TAR_GZ, ({ job }) => job.plan && job.tasks.every(isDone)),
  'inner-archives-in-place': nested(IN_ZIP, ({ job }) => job.plan && job.tasks.every(isDone)),
  // Two jobs run at once, so the third archive waits in the outer job's queue.
  'inner-job-waiting': nested(IN_ZIP, ({ job, inner }) => job.finishCheckpoint && inner.length === 2),
  'inner-job-checking': nested(IN_TAR_GZ, ({ inner }) => inner.some(({ plan }) => plan?.checks)),
  'inner-job-checked': nested(IN_ZIP, ({ inner }) => inner.some((job) => job.plan?.checks && job.tasks.every(isDone))),
  'inner-job-writing-from-a-copy': nested(IN_TAR_GZ, ({ inner }) => hasInnerWriting({ inner: inner.filter(isStaged) })),
  'inner-job-writing-in-place': nested(IN_TAR, ({ inner }) =>
    hasInnerWriting({ inner: inner.filter((job) => !isStaged(job)) }),
  ),
  'inner-job-of-an-inner-job': nested(IN_ZIP, ({ job, inner }) =>
    inner.some(({ parent, plan }) => parent.job !== job.id && plan),
  ),
  'inner-job-under-a-shared-prefix': nested(IN_ZIP, hasInnerWriting, { outputPrefix: '{stem}/', prune: true }),
  'stripping-after-an-inner-archive': nested(WRAPPED, isPausedAfterInner, { stripComponents: 1 }),
  'stripping-with-an-inner-job': nested(WRAPPED, hasInnerWriting, { stripComponents: 1 }),
};

const IN_STEP = { outputPrefix: '{stem}/', skipUnchanged: true, prune: true, deleteSource: true };
const OLD_SITE = [...smallFiles('same', 3), ...smallFiles('changed', 3, 'old'), ...smallFiles('lost', 3)];
const NEW_SITE = [...smallFiles('added', 3), ...smallFiles('same', 3), ...smallFiles('changed', 3, 'new')];
const secondUpload = (pack, more, test) =>
  moment({ files: NEW_SITE, earlier: pack(OLD_SITE), uploads: pack(NEW_SITE), settings: IN_STEP, ...more }, test);
const asZip = (files) => [['a.zip', zipOf(files)]];
const asTarGz = (files) => [['a.tar.gz', tarGzOf(files)]];
/** The two sites differ in every piece. */
const asPieces = (files) => piecesOf('a.tar', tarOf(files.toReversed()), 4096);
const STEP_BY_STEP = { secondsPerLook: { finish: 700 } };
const isTidying = ({ job }) => job.conclusion && job.finishCheckpoint?.startsWith('tidy-') && !job.lease;
const isHalfWritten = ({ job }, world) => job.tasks.some(isPaused) && world.files('a/added/').size > 0;
const hasPruned = (world) => world.files('a/changed/').size > 0 && world.files('a/lost/').size === 0;
const isDeletingSource = (records, world) => isTidying(records) && world.s3.bucket('inbox').objects.size === 1;

const LEDGER_MOMENTS = {
  'ledger-and-a-plan': secondUpload(asZip, {}, ({ job }) => job.plan && !job.outcome),
  'ledger-and-a-zip-half-written': secondUpload(asZip, { secondsPerLook: { extract: 200 } }, isHalfWritten),
  'ledger-and-a-tar-gz-half-written': secondUpload(asTarGz, { secondsPerLook: { extract: 60 } }, isHalfWritten),
  'ledger-and-all-tasks-done': secondUpload(
    asZip,
    {},
    ({ job }) => isWriting(job) && !job.outcome && job.tasks.every(isDone),
  ),
  'ledger-half-written': secondUpload(asZip, STEP_BY_STEP, (records) => !records.job.outcome && isTidying(records)),
  pruning: secondUpload(asZip, STEP_BY_STEP, (records, world) => isTidying(records) && hasPruned(world)),
  'killed-while-pruning': secondUpload(
    asZip,
    { faults: [nth(0, ({ operation }) => /^DeleteObjects?$/.test(operation), 'killedAfter')] },
    (_, world) => world.faults.struck.killedAfter,
  ),
  'deleting-volumes': secondUpload(asPieces, STEP_BY_STEP, isDeletingSource),
  'deleting-versions-of-volumes': secondUpload(
    asPieces,
    { ...STEP_BY_STEP, options: { versioned: ['inbox', 'output'] } },
    isDeletingSource,
  ),
};

const [OLD_PIECES, NEW_PIECES] = [OLD_SITE, NEW_SITE].map(asPieces);

const VOLUME_MOMENTS = {
  // Only the record of the earlier set tells this job that the volumes in the inbox are not its own.
  'waiting-among-stale-volumes': moment(
    { files: NEW_SITE, earlier: OLD_PIECES, uploads: NEW_PIECES.slice(0, 1), later: NEW_PIECES.slice(1) },
    ({ job }) => job.waiting?.volume,
  ),
  'volumes-before-their-first': moment(
    { files: NEW_SITE, earlier: OLD_PIECES, uploads: NEW_PIECES.slice(1), later: NEW_PIECES.slice(0, 1) },
    (_, { sqs, clock }) => sqs.queue('intake').messages.every(({ visibleAt }) => visibleAt > clock.now + 60_000),
  ),
};

export const FEATURE_MOMENTS = { ...SPLIT_MOMENTS, ...NESTED_MOMENTS, ...LEDGER_MOMENTS, ...VOLUME_MOMENTS };
