import { renderOutputPrefix, SCAN_RESULT_EVENT, type Settings } from '../../contract/index.js';
import { clip } from '../jobs/problems.js';
import { deriveId, type NewJob, WORKFLOW_SETTINGS, type Workflow } from '../jobs/record.js';
import type { Config } from '../runtime/config.js';
import { unquote } from '../s3/address.js';
import { decodeKey } from '../s3/list.js';
import type { PinnedObject } from '../s3/source.js';
import { objectionTo, type Scan } from './scans.js';
import { isWatched } from './watched.js';

interface NotifiedObject {
  key: string;
  size?: number;
  eTag?: string;
  etag?: string;
  versionId?: string | null;
  'version-id'?: string;
  sequencer?: string;
}

interface Notified {
  bucket: { name: string };
  object: NotifiedObject;
}

/** An S3 notification, S3's test event, or an EventBridge event. */
interface Notification {
  Records?: { eventName: string; eventTime: string; s3: Notified }[];
  Event?: string;
  'detail-type'?: string;
  time?: string;
  detail?: Notified;
}

/** The detail of GuardDuty's event. */
interface ScanDetail {
  s3ObjectDetails: { bucketName: string; objectKey: string; eTag?: string; versionId?: string | null };
  scanResultDetails?: {
    scanResultStatus?: string;
    threats?: { name: string }[] | null;
    statusReasons?: string[] | null;
  };
}

/** GuardDuty writes this object itself, to check its permissions. */
const GUARDDUTY_TEST_KEY = 'malware-protection-resource-validation-object';
const MOST_SCAN_DETAILS = 5;

export function newExtractJob(
  { outputBucket, settings }: Config,
  id: string,
  { versionId, ...source }: PinnedObject,
  uploaded: NonNullable<NewJob['uploaded']>,
): NewJob {
  return {
    id,
    kind: 'extract',
    format: null,
    source: { ...source, ...(versionId && { versionId }) },
    output: { bucket: outputBucket, prefix: renderOutputPrefix(settings.outputPrefix, source.key, id) },
    workflow: workflowOf(settings),
    uploaded,
  };
}

function workflowOf(settings: Settings): Workflow | undefined {
  const on = WORKFLOW_SETTINGS.map((name) => [name, settings[name]]).filter(([, value]) => value);
  return on.length > 0 ? Object.fromEntries(on) : undefined;
}

/** A notification's key may or may not be encoded. These are the jobs for each reading of it, the likeliest first. */
export type Readings = [NewJob, ...NewJob[]];

/** The uploads that a notification tells of. Undefined if the message is no notification. */
export function notifiedJobs(config: Config, body: string): Readings[] | undefined {
  const message: Notification = JSON.parse(body);
  if (message.Event === 's3:TestEvent') return [];
  const scan = scanIn(body);
  if (scan) return scanReadings(config, JSON.parse(body).detail, scan);
  if (message.detail) {
    if (message['detail-type'] !== 'Object Created') return [];
    // AWS does not document whether EventBridge's keys are encoded, as those of notifications are.
    const { key } = message.detail.object;
    return readings(config, message.detail, [formDecode(key), key], message.time);
  }
  return message.Records?.flatMap(({ eventName, eventTime, s3 }) =>
    eventName.includes('ObjectCreated') ? readings(config, s3, [formDecode(s3.object.key)], eventTime) : [],
  );
}

/** The verdict, if the message is the result of a malware scan. */
export function scanIn(body: string): Scan | undefined {
  const message: { 'detail-type'?: string; time?: string; detail: ScanDetail } = JSON.parse(body);
  if (message['detail-type'] !== SCAN_RESULT_EVENT) return undefined;
  const { scanResultStatus = 'no result', threats, statusReasons } = message.detail.scanResultDetails ?? {};
  const details = [...(threats ?? []).map(({ name }) => name), ...(statusReasons ?? [])].slice(0, MOST_SCAN_DETAILS);
  return { status: scanResultStatus, details, at: Date.parse(message.time ?? '') || 0 };
}

/** The jobs still lack their size. Those of an object that is not clean are stopped from the start. */
function scanReadings(config: Config, { s3ObjectDetails }: ScanDetail, scan: Scan): Readings[] {
  const { bucketName: bucket, objectKey, eTag, versionId } = s3ObjectDetails;
  if (objectKey === GUARDDUTY_TEST_KEY) return [];
  const object = { bucket, size: 0, etag: unquote(eTag), versionId: versionId || undefined };
  // A result has no sequencer. The version "null" is that of every upload while versioning is suspended.
  const upload = versionId && versionId !== 'null' ? versionId : String(scan.at);
  const id = deriveId(bucket, objectKey, object.etag, upload, scan.status);
  const jobs = [...new Set([objectKey, formDecode(objectKey)])].map((key) => {
    const error = objectionTo(key, scan);
    const job = newExtractJob(config, id, { ...object, key }, { at: scan.at });
    return error ? { ...job, stop: { error: clip(error) } } : job;
  });
  return watched(config, jobs);
}

function readings(config: Config, { bucket, object }: Notified, keys: string[], time = ''): Readings[] {
  const { size = 0, sequencer } = object;
  const etag = unquote(object.eTag ?? object.etag);
  const versionId = object.versionId ?? object['version-id'];
  const id = deriveId(bucket.name, object.key, etag, sequencer ?? time);
  const uploaded = { at: Date.parse(time) || 0, ...(sequencer && { sequencer }) };
  const jobs = [...new Set(keys)].map((key) =>
    newExtractJob(config, id, { bucket: bucket.name, key, size, etag, versionId }, uploaded),
  );
  return watched(config, jobs);
}

/** Leaves out what lies outside the watched prefix or has another suffix, and folder placeholders. */
function watched({ inboxBucket, settings }: Config, jobs: NewJob[]): Readings[] {
  const [first, ...others] = jobs.filter(
    ({ source: { bucket, key, size } }) =>
      bucket === inboxBucket && isWatched(settings, key) && !(key.endsWith('/') && size === 0),
  );
  return first ? [[first, ...others]] : [];
}

function formDecode(key: string): string {
  try {
    return decodeKey(key);
  } catch {
    return key;
  }
}
