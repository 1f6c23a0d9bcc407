// The SDK takes about 30 ms of CPU to read a page of a listing, which is most of what an unchanged file costs a job.
import type { Runtime } from '../runtime/runtime.js';
import { encodeParameter } from './address.js';
import { leanPath } from './lean-path.js';
import { decodeKey, LISTING_MS, type ListedObject, listPage, type Page } from './list.js';

export interface OutputPage {
  objects: ListedObject[];
  hasMore: boolean;
}

/** One page of the output bucket's keys after `after`. Any answer that is not plain is left to the SDK. */
export async function listOutput(runtime: Runtime, prefix: string, after: string): Promise<OutputPage> {
  const start = after && `&start-after=${encodeParameter(after)}`;
  const query = `?encoding-type=url&list-type=2&prefix=${encodeParameter(prefix)}${start}`;
  const bySdk = (): Promise<Page> =>
    listPage(runtime, runtime.config.outputBucket, prefix, { after: after || undefined });
  const lean = leanPath(runtime);
  if (lean) {
    const client = await lean.client();
    const xml = await runtime.requests.retry((attempt) => client.list(query, attempt), { extraMs: LISTING_MS });
    if (xml?.trimEnd().endsWith('</ListBucketResult>')) {
      // A whole listing shows that the lean path works, even if an odd key leaves the page to the SDK.
      lean.succeeded();
      const page = readPage(xml);
      if (page) return page;
    }
  }
  const { objects, next } = await (lean ? lean.fallBack(bySdk) : bySdk());
  return { objects, hasMore: next !== undefined };
}

function readPage(xml: string): OutputPage | undefined {
  const isTruncated = textOf(xml, 'IsTruncated');
  if (isTruncated !== 'true' && isTruncated !== 'false') return undefined;
  const isEncoded = xml.includes('<EncodingType>url<');
  const objects: ListedObject[] = [];
  for (const item of xml.split('<Contents>').slice(1)) {
    const key = textOf(item, 'Key');
    const etag = /^(?:"|&quot;|&#34;)([\w-]+)(?:"|&quot;|&#34;)$/.exec(textOf(item, 'ETag') ?? '')?.[1];
    const [size, modified] = [Number(textOf(item, 'Size')), Date.parse(textOf(item, 'LastModified') ?? '')];
    // An escape of XML's would need a real parser.
    if (!key || /[&\r]/.test(key) || !etag || Number.isNaN(size + modified)) return undefined;
    objects.push({ key: isEncoded ? decodeKey(key) : key, size, etag, modified });
  }
  return { objects, hasMore: isTruncated === 'true' };
}

function textOf(xml: string, element: string): string | undefined {
  const start = xml.indexOf(`<${element}>`);
  return start < 0 ? undefined : xml.slice(start + element.length + 2, xml.indexOf('<', start + 1));
}
