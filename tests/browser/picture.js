// Renews docs/report.png.

import { join } from "node:path";
import { Lab, launchChromium, ROOT } from "./lab.js";

const lab = new Lab();
const browser = await launchChromium();
try {
  const page = await browser.newPage({ viewport: { width: 1280, height: 860 } });
  await page.goto(`${lab.report("fixtures/double-grant.pcap")}#capture=fixtures/double-grant.pcap&call=1`);
  await page.screenshot({ path: join(ROOT, "docs/report.png") });
} finally {
  await browser.close();
  lab.remove();
}
