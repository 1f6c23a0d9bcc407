// The promises about lines and objects. Each is a function of one round, and throws if the promise is broken.
import assert from 'node:assert/strict';
import { checksumOf } from '../../support/fake-aws/s3-objects.js';
import { archivesRead, claimOf, harmOfStripping, isTrueOf, withFate } from './fates.js';
import { atEveryLevel, matches } from './inputs.js';
import { UPLOAD_METADATA } from './play.js';
import { type Authors, extractedLines, type Round, warningsOf } from './round.js';

const wentIn = ({ inputs, job }: Round, key: string, body: Buffer) =>
  atEveryLevel(inputs).some(({ path, data }) => job.output.prefix + path === key && data.equals(body));

/** The first bytes of a file name it, which tells a reader whose bytes an object holds. */
const describeBody = (body: Buffer) => `${body.length} bytes (${JSON.stringify(body.toString('latin1', 0, 9))}…)`;

export const FILE_PROMISES = {
  /** Each `extracted` line has an object of its size and checksum, and no other line has that object. */
  linesMatchObjects(round: Round) {
    const lines = extractedLines(round);
    for (const { path, key, size, crc32 } of lines) {
      assert.equal(key, round.job.output.prefix + path);
      const { body } = round.after.get(key) ?? assert.fail(`${path} is listed as extracted, and has no object`);
      const found = Buffer.from(checksumOf(body), 'base64').toString('hex');
      assert.ok(
        body.length === size && found === crc32,
        `${path} has ${size} bytes by its line, and holds ${describeBody(body)}`,
      );
    }
    assert.equal(new Set(lines.map(({ key }) => key)).size, lines.length, 'Two extracted lines have one key');
    assert.equal(round.job.totals.extracted, lines.length);
  },

  /** What is published went in, under that path. Under a shared prefix, that holds for every write. */
  noWrongBytes(round: Round) {
    const isShared = !round.job.output.prefix.includes(round.job.id);
    const listed = extractedLines(round).map(({ key }) => ({ key, object: round.after.get(key) }));
    for (const { key, object } of [...listed, ...(isShared ? round.writes : [])].filter(({ object }) => object)) {
      assert.ok(
        wentIn(round, key, object.body),
        `${key} holds ${describeBody(object.body)}, which never went in there`,
      );
    }
  },

  /** Each line is about a file that went in, and its reason is true of that file. */
  linesAreTrue(round: Round) {
    const inputs = atEveryLevel(round.inputs);
    for (const line of round.lines.filter(({ type, status }) => type !== 'directory' && status === 'skipped')) {
      const isTrue = inputs.some((input) => isTrueOf(line, input, round));
      assert.ok(isTrue, `${line.path} is listed as ${claimOf(line)}, which is true of no such file`);
    }
  },

  /** A job leaves no object that it does not list as extracted, unless it says that it may have. */
  onlyListedIsPublished(round: Round, authors: Authors) {
    if (round.job.state !== 'succeeded' && (!round.job.manifest || warningsOf(round).includes('unlisted_objects')))
      return;
    const listed = new Set(extractedLines(round).map(({ key }) => key));
    for (const [key, object] of round.after) {
      assert.ok(authors.get(object) !== round || listed.has(key), `${key} was written, and is not listed as extracted`);
    }
  },

  /** A job that succeeds has a true line for each file. It may miss only appended data, and must then warn. */
  nothingLostInSilence(round: Round) {
    if (round.job.state !== 'succeeded') return;
    const warnings = warningsOf(round);
    const appended = archivesRead(round).filter(({ plan }) => plan.appended && plan.appended !== 'padding');
    const joined = appended.flatMap(({ members, second }) => (second ? [...members, ...second.members] : []));
    for (const { fullName, data } of withFate(round, 'unread')) {
      const isJoined = joined.some((member) => member.data === data);
      assert.ok(isJoined, `${fullName} is not in the output, and no true line says why`);
    }
    const harm = harmOfStripping(round);
    assert.ok(!harm || warnings.includes('files_stripped'), `${harm}, with no warning`);
    if (warnings.includes('trailing_data') || warnings.includes('several_archives')) return;
    const [unread] = appended.filter(({ second }) => !second || withFate(round, 'unread').length > 0);
    assert.ok(!unread, `Data after a ${unread?.plan.format} was ignored, with no warning`);
  },

  /** Each object has what the rules for its path and `copyMetadata` give it, however it was written. */
  headersFollowSettings(round: Round) {
    const { objectRules, copyMetadata } = round.settings;
    for (const { path, key } of extractedLines(round).filter(({ key }) => round.after.has(key))) {
      const { headers, metadata, tags } = round.after.get(key);
      const rules = objectRules.filter(({ glob }) => matches([glob], path));
      const wanted = Object.assign({ tags: {} }, ...rules);
      assert.deepEqual(
        [path, headers.CacheControl, headers.StorageClass, tags, metadata.team, metadata.tenant],
        [
          path,
          wanted.cacheControl,
          wanted.storageClass,
          wanted.tags,
          wanted.metadata?.team,
          copyMetadata ? UPLOAD_METADATA.tenant : undefined,
        ],
      );
    }
  },

  /** Nothing over a limit succeeds, and nothing of malware is written. */
  guardsHold({ job, lines, settings: { limits }, upload, writes }: Round) {
    assert.ok(!upload.plan.isMalware || (job.state !== 'succeeded' && writes.length === 0), 'Malware was extracted');
    if (job.state !== 'succeeded') return;
    const uploaded = [...upload.pieces.values()].reduce((sum, { length }) => sum + length, 0);
    const files = lines.filter(({ status, type }) => status === 'extracted' && type === 'file');
    const bytes = files.reduce((sum, { size }) => sum + size, 0);
    const mostBytes = Math.min(limits.maxExpandedBytes, Math.max(limits.ratioGraceBytes, uploaded * limits.maxRatio));
    assert.ok(files.length <= limits.maxEntries, `${files.length} files are more than maxEntries allows`);
    assert.ok(bytes <= mostBytes, `${bytes} bytes are more than the limits allow`);
  },

  /** When the event is sent, the job is over. */
  nothingAfterEvent(round: Round) {
    const [late] = [...round.writes, ...round.deletions].filter(({ isAfterEvent }) => isAfterEvent);
    assert.ok(!late, `${late?.key} was written or deleted after the job's event`);
    // Without a manifest, the docs leave open uploads to the bucket's lifecycle rule.
    if (round.job.manifest) assert.deepEqual(round.openKeys, [], 'A multipart upload is still open');
  },
};
