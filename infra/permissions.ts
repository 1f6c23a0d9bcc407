import { Effect, type IGrantable, PolicyStatement } from 'aws-cdk-lib/aws-iam';
import {
  type FunctionName,
  fixedHead,
  hasTags,
  prefixesOverlap,
  type Settings,
  STATE_PREFIX,
} from '../packages/contract/index.js';
import { Access } from './access.js';
import type { EncryptionHeaders } from './encryption-header.js';
import { isSameBucket } from './prefixes.js';
import type { ArchivePipelineProps } from './props.js';
import type { Channels } from './queues.js';
import type { Storage } from './storage.js';

export interface Parts extends Storage {
  readonly channels: Channels;
  readonly settings: Settings;
  readonly props: ArchivePipelineProps;
  readonly encryptionHeaders: EncryptionHeaders | undefined;
}

const { scratch, manifests, volumes, ledgers } = STATE_PREFIX;

/** The part of the output bucket that jobs use. A pack names any key. */
export function outputScope(parts: Parts): string {
  return parts.settings.packing ? '' : extractedScope(parts);
}

/** Where extracted files land. Beside their archives, that is known to be in the watched part of the bucket. */
function extractedScope({ inbox, output, settings: { inboxPrefix, outputPrefix } }: Parts): string {
  const isBeside = isSameBucket(inbox, output) && /^\{(dir|key)\}/.test(outputPrefix);
  return isBeside ? inboxPrefix.slice(0, inboxPrefix.lastIndexOf('/') + 1) : fixedHead(outputPrefix);
}

function readInbox(may: Access, { inbox, settings }: Parts): void {
  may.objects(inbox, settings.inboxPrefix, 'GetObject', 'GetObjectVersion');
  may.bucket(inbox, 'ListBucket');
}

function readPasswords(may: Access, { props }: Parts): void {
  if (props.passwordsSecret) may.secret(props.passwordsSecret);
}

function publishEvents(may: Access, { channels, props }: Parts, grantee: IGrantable): void {
  may.send(channels.events.queue);
  if (props.eventsTopic) may.publish(props.eventsTopic);
  props.eventBus?.grantPutEventsTo(grantee);
}

/** Packing opens the whole output bucket to extract, and that bucket may hold the inbox. */
function denyWatchedPrefix({ inbox, output, settings }: Parts, grantee: IGrantable): void {
  if (!isSameBucket(inbox, output) || prefixesOverlap(settings)) return;
  const resources = [inbox.arnForObjects(`${settings.inboxPrefix}*`)];
  grantee.grantPrincipal.addToPrincipalPolicy(
    new PolicyStatement({ effect: Effect.DENY, actions: ['s3:PutObject'], resources }),
  );
}

/** What the functions need besides, for the settings that are on. */
function grantWorkflows(name: FunctionName, may: Access, parts: Parts): void {
  const { inbox, output, state, table, settings } = parts;
  const { skipUnchanged, prune, deleteSource, objectRules, inboxPrefix } = settings;
  const extracted = extractedScope(parts);
  if (name === 'plan' && skipUnchanged) {
    may.objects(output, extracted, 'GetObject');
    may.bucket(output, 'ListBucket');
  }
  if (name === 'extract' && skipUnchanged) may.objects(state, ledgers, 'GetObject');
  if (name === 'extract' && hasTags(objectRules)) may.objects(output, extracted, 'PutObjectTagging');
  if (name !== 'finish') return;
  if (skipUnchanged || prune) may.objects(state, ledgers, 'GetObject', 'PutObject');
  // A delete with If-Match needs the right to read too.
  if (prune) may.objects(output, extracted, 'GetObject');
  if (!deleteSource) return;
  may.objects(inbox, inboxPrefix, 'GetObject', 'DeleteObject', 'DeleteObjectVersion');
  may.bucket(inbox, 'ListBucket', 'ListBucketVersions', 'ListBucketMultipartUploads');
  may.items(table, 'BatchGetItem');
  may.indexes(table, 'byKey');
}

/** What each function's code calls. The template test fails on a call that is missing here. */
const NEEDS: Record<FunctionName, (may: Access, parts: Parts, grantee: IGrantable) => void> = {
  plan(may, parts) {
    const { state, table, channels } = parts;
    readInbox(may, parts);
    readPasswords(may, parts);
    may.objects(state, scratch, 'GetObject', 'PutObject');
    may.objects(state, volumes, 'GetObject', 'PutObject');
    may.bucket(state, 'ListBucket');
    may.items(table, 'GetItem', 'BatchGetItem', 'PutItem', 'UpdateItem');
    may.indexes(table, 'byKey');
    may.send(channels.tasks.queue, channels.finish.queue, channels.intake.queue);
  },

  extract(may, parts, grantee) {
    const { output, state, table, channels, settings } = parts;
    readInbox(may, parts);
    readPasswords(may, parts);
    may.objects(output, outputScope(parts), 'PutObject', 'AbortMultipartUpload', 'GetObject');
    may.bucket(output, 'ListBucket');
    may.objects(state, scratch, 'GetObject', 'PutObject');
    may.bucket(state, 'ListBucket');
    may.items(table, 'GetItem', 'BatchGetItem', 'UpdateItem');
    may.send(channels.intake.queue, channels.tasks.queue, channels.finish.queue);
    // A large inner archive is staged in scratch.
    if (settings.nestedDepth) may.objects(state, scratch, 'AbortMultipartUpload');
    if (!settings.packing) return;
    // A very large pack is staged in scratch.
    may.objects(state, scratch, 'AbortMultipartUpload', 'DeleteObject');
    denyWatchedPrefix(parts, grantee);
  },

  finish(may, parts, grantee) {
    const { output, state, table, channels, settings } = parts;
    may.objects(state, scratch, 'GetObject', 'PutObject');
    may.objects(state, manifests, 'PutObject', 'AbortMultipartUpload', 'GetObject');
    may.bucket(state, 'ListBucket', 'ListBucketMultipartUploads');
    may.objects(output, extractedScope(parts), 'DeleteObject', 'DeleteObjectVersion');
    may.objects(output, outputScope(parts), 'AbortMultipartUpload');
    may.bucket(output, 'ListBucket', 'ListBucketMultipartUploads', 'ListBucketVersions');
    may.items(table, 'GetItem', 'BatchGetItem', 'UpdateItem');
    may.send(channels.intake.queue, channels.finish.queue);
    publishEvents(may, parts, grantee);
    if (settings.nestedDepth) {
      // To start the jobs of large inner archives, and to delete their staged copies.
      may.items(table, 'PutItem');
      may.objects(state, scratch, 'AbortMultipartUpload', 'DeleteObject');
    }
    if (!settings.packing) return;
    // To tell whether a pack that was stopped had already made its archive.
    may.objects(output, '', 'GetObject');
  },

  reap(may, parts, grantee) {
    const { state, table, channels } = parts;
    may.objects(state, manifests, 'GetObject', 'AbortMultipartUpload');
    may.bucket(state, 'ListBucketMultipartUploads');
    may.items(table, 'GetItem', 'BatchGetItem', 'PutItem', 'UpdateItem');
    may.indexes(table, 'byState', 'unpublished');
    may.send(channels.intake.queue, channels.tasks.queue, channels.finish.queue);
    may.measure(channels.intake.queue, channels.tasks.queue, channels.finish.queue);
    publishEvents(may, parts, grantee);
  },

  api(may, parts) {
    const { inbox, output, state, table, channels, settings } = parts;
    may.objects(inbox, settings.inboxPrefix, 'GetObject');
    may.bucket(inbox, 'ListBucket');
    may.objects(state, manifests, 'GetObject');
    may.bucket(state, 'ListBucket');
    may.items(table, 'GetItem', 'BatchGetItem', 'PutItem', 'UpdateItem');
    may.indexes(table, 'all', 'byKey', 'byState');
    may.send(channels.intake.queue, channels.finish.queue);
    if (!settings.packing) return;
    may.send(channels.tasks.queue);
    may.objects(output, '', 'GetObject');
    may.bucket(output, 'ListBucket');
  },
};

export function grantNeeds(name: FunctionName, grantee: IGrantable, parts: Parts): void {
  const may = new Access(grantee, parts.props.encryptionKey);
  NEEDS[name](may, parts, grantee);
  grantWorkflows(name, may, parts);
}
