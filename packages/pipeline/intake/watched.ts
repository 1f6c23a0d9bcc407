// Which keys of the inbox start jobs, and how the pipeline knows its own files among them.
import { possibleOwners } from '../../archive/index.js';
import { hasInboxSuffix, type Settings } from '../../contract/index.js';
import { digestOf, MARKS } from '../jobs/marks.js';
import { deriveId } from '../jobs/record.js';
import { SCRATCH_ROOT } from '../jobs/scratch.js';
import type { Services } from '../jobs/services.js';
import type { Config } from '../runtime/config.js';
import { unlessDenied } from '../runtime/errors.js';
import { type ObjectAddress, splitKey, unquote } from '../s3/address.js';
import { headObject } from '../s3/head.js';
import { putObject } from '../s3/put.js';
import type { PinnedObject } from '../s3/source.js';

/** Whether an upload to the key may be an archive, or a later volume of one. */
export function isWatched(settings: Settings, key: string): boolean {
  const { name } = splitKey(key);
  return (
    key.startsWith(settings.inboxPrefix) &&
    [name, ...possibleOwners(name)].some((each) => hasInboxSuffix(settings.inboxSuffixes, each))
  );
}

/** Whether writing this key of the output bucket notifies the pipeline itself. */
export function notifiesPipeline({ inboxBucket, outputBucket, settings }: Config, key: string): boolean {
  return inboxBucket === outputBucket && isWatched(settings, key);
}

function noteAddress({ config }: Services, key: string): ObjectAddress {
  return { bucket: config.stateBucket, key: `${SCRATCH_ROOT}outputs/${deriveId(key)}` };
}

/** Comes before a write to a watched key. The object may be gone, with its mark, by the time its notification is read. */
export async function noteOwnOutput(services: Services, key: string): Promise<void> {
  await putObject(services, noteAddress(services, key), []);
}

/** Whether a notification is about a file that a job has extracted. */
export async function isOwnOutput(services: Services, object: PinnedObject): Promise<boolean> {
  if (!notifiesPipeline(services.config, object.key)) return false;
  const head = await headObject(services, object, { versionId: object.versionId }).catch(unlessDenied);
  const isThere = head && !head.isFromListing && unquote(head.ETag) === object.etag;
  if (isThere) return head.Metadata?.[MARKS.key] === digestOf(object.key);
  return (await headObject(services, noteAddress(services, object.key))) !== undefined;
}
