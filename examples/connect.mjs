import connect from 'connect';
import deflate from 'mod-deflate';

const app = connect();
app.use(deflate());
app.use((_req, res) => {
  res.setHeader('Content-Type', 'text/html');
  res.end('<p>Hello from Connect.</p>\n'.repeat(100));
});

const server = app.listen(process.env.PORT ?? 3000, '127.0.0.1', () => {
  console.log(`http://127.0.0.1:${server.address().port}/`);
});
