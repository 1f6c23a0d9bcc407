// If a key is deleted while a multipart upload to it is open, that upload may complete and never appear. Nothing but
// a listing of the open uploads shows that one is under way.
import type { Services } from '../jobs/services.js';
import { s3Url } from '../s3/address.js';
import { isRefusal } from '../s3/delete-if-match.js';
import { listUploads } from '../s3/multipart.js';

/** Why these keys must not be deleted now, if they must not. It completes "The archive was not deleted, because". */
export async function findOpenUpload(services: Services, bucket: string, keys: string[]): Promise<string | undefined> {
  const wanted = new Set(keys);
  try {
    for await (const upload of listUploads(services, bucket, keys.reduce(commonStart))) {
      if (!wanted.has(upload.key)) continue;
      return `a multipart upload to ${s3Url(upload)} is open, and a delete could swallow it. Abort it if it was abandoned.`;
    }
  } catch (error) {
    if (!isRefusal(error)) throw error;
    return `the inbox refused to list its multipart uploads (${(error as Error).name}), and a delete could swallow one.`;
  }
  return undefined;
}

/** It compares whole characters, since half of a surrogate pair cannot be sent. */
function commonStart(a: string, b: string): string {
  if (b.startsWith(a)) return a;
  const [mine, theirs] = [[...a], [...b]];
  const length = mine.findIndex((character, at) => character !== theirs[at]);
  return mine.slice(0, length).join('');
}
